//! One URL is one picture: seeded recipes, from every source that the lineage rule allows.

use enroute_imaging::{Error, Rendered, Rendering, render, sample_picture};
use enroute_object::Recipe;
use jpeg_encoder::ColorType;
use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use crate::{make::*, *};

/// The distances that docs/images.md states, as PSNR in decibels.
const FARTHEST: f64 = 32.0;
const ON_AVERAGE: f64 = 45.0;

fn pick(random: &mut StdRng, choices: &[&str]) -> String {
    choices.choose(random).unwrap().to_string()
}

/// Settings of every kind, with sides of up to `most` pixels.
fn any_recipe(random: &mut StdRng, most: u32) -> String {
    let mut side = || random.random_range(most.div_ceil(4)..=most);
    let (width, height) = (side(), side());
    let mut share = |from: u32, to: u32| f64::from(random.random_range(from..=to)) / 100.0;
    let rect =
        format!("rect={}s:{}s:{}s:{}s", share(0, 40), share(0, 40), share(40, 90), share(40, 90));
    let point = format!("g={}:{}", share(0, 100), share(0, 100));
    let turn = format!("turn={}", random.random_range(1..=8));
    let settings = [
        pick(
            random,
            &[&format!("w={width}"), &format!("h={height}"), &format!("w={width},h={height}")],
        ),
        pick(
            random,
            &[
                "",
                "fit=contain",
                "fit=stretch",
                "fit=cover",
                "fit=cover,aspect=1x1",
                "fit=cover,zoom=1.5",
            ],
        ),
        pick(random, &["", "g=smart", &point]),
        pick(random, &["", "", &rect]),
        pick(random, &["", "", "", &turn, "stored=1"]),
        pick(random, &["", "", "", "", "trim=40", "enlarge=1"]),
        pick(
            random,
            &["", "", "", "pad=1:2:3:4", "bg=3060c0", "bg=ff000080,fill=00ff00,pad=2:0:0:5"],
        ),
        pick(random, &["", "", "", "", "blur=0.3", "blur=5", "sharpen=1", "pixelate=5"]),
        pick(
            random,
            &["", "", "", "", "brightness=15", "contrast=30", "saturation=50", "saturation=-100"],
        ),
        pick(random, &["", "", "", "mark=/m:0.6:0.3:1:1"]),
    ];
    settings.into_iter().filter(|setting| !setting.is_empty()).collect::<Vec<_>>().join(",")
}

/// A recipe whose copy is likely to be a source.
fn plain_recipe(random: &mut StdRng) -> String {
    let window = pick(
        random,
        &[
            "",
            "",
            "",
            "",
            "rect=0.03s:0.02s:0.96s:0.97s,",
            "trim=40,",
            "fit=cover,aspect=1x1,g=smart,",
        ],
    );
    let format = pick(
        random,
        &["jpeg", "jpeg,q=90", "progressive-jpeg,q=85", "webp", "png", "lossless-webp"],
    );
    format!("{window}w={},f={format}", random.random_range(90..400))
}

/// Photographs, one of them stored sideways, and a drawing with hard edges and transparency.
fn originals() -> Vec<Vec<u8>> {
    let photo = Shown::of(&sample_picture(7, 431, 523, OutputFormat::Png));
    let mut sideways = Vec::new();
    let mut encoder = jpeg_encoder::Encoder::new(&mut sideways, 90);
    encoder.add_exif_metadata(&exif(7, true)).unwrap();
    encoder.encode(photo.pixels.as_flattened(), 431, 523, ColorType::Rgba).unwrap();
    let drawing =
        painted(457, 389, |x, y| match (x.abs_diff(260).pow(2) + y.abs_diff(180).pow(2)) / 1000 {
            0..4 => [230, 190, 60, 255],
            4..12 => [70, 110, 160, 255],
            12..25 => [(x / 2) as u8, 140, (y / 2) as u8, 150],
            _ => [0, 255, 0, 0],
        });
    vec![
        sample_picture(3, 611, 407, OutputFormat::Jpeg),
        sample_picture(9, 500, 333, OutputFormat::WebP),
        sideways,
        drawing,
    ]
}

#[test]
fn a_recipe_gives_the_same_picture_from_any_source_that_is_allowed() {
    let mark = painted(30, 12, |x, _| [255, 255, 255, x as u8 * 8]);
    let make = |source: &[u8], copy: Option<&Rendered>, recipe: &str| {
        let mut job = job(recipe);
        (job.lineage, job.watermark, job.survey) =
            (copy.map(|copy| copy.lineage), Some(&mark[..]), !recipe.ends_with("f=png"));
        made(copy.map_or(source, |copy| &copy.bytes), &job)
    };
    let mut random = StdRng::seed_from_u64(14);
    let (mut distances, mut through_two, mut by_content) = (Vec::new(), 0, 0);
    for original in originals() {
        let mut copies: Vec<Rendered> = Vec::new();
        for _ in 0..14 {
            let recipe = plain_recipe(&mut random);
            let parent =
                copies.iter().find(|copy| copy.lineage.can_yield(&recipe.parse().unwrap()));
            copies.push(make(&original, parent, &recipe));
        }
        for _ in 0..40 {
            // Lossless, so that the distance is the sources' alone.
            let recipe = format!("{},f=png", any_recipe(&mut random, 90));
            let (direct, parsed) =
                (make(&original, None, &recipe), recipe.parse::<Recipe>().unwrap());
            let expected = Shown::of(&direct.bytes).on_grey();
            for copy in copies.iter().filter(|copy| copy.lineage.can_yield(&parsed)) {
                let (derived, case) = (
                    make(&original, Some(copy), &recipe),
                    format!("{recipe} from {}", copy.lineage),
                );
                assert_eq!(
                    (derived.lineage.window, derived.lineage.size),
                    (direct.lineage.window, direct.lineage.size),
                    "{case}"
                );
                let decibels = Shown::of(&derived.bytes).on_grey().psnr(&expected);
                assert!(decibels >= FARTHEST, "{case}: {decibels} dB");
                distances.push(decibels.min(60.0));
                through_two += usize::from(copy.lineage.steps == 2);
                by_content +=
                    usize::from(recipe.contains("trim") || parsed.to_string().contains("smart"));
            }
        }
    }
    let mean = distances.iter().sum::<f64>() / distances.len() as f64;
    assert!(mean >= ON_AVERAGE, "{mean} dB");
    assert!(distances.len() > 400 && through_two > 50 && by_content > 50);
}

#[test]
fn odd_pictures_and_extreme_recipes_give_their_size_or_a_reason() {
    use png::ColorType::*;
    let noise = |x: u32, y: u32| (x * 77 + y * 131).wrapping_mul(2_654_435_761).to_be_bytes();
    let inks = quarters([[255, 0, 0, 0], [0; 4], [0, 255, 255, 0], [0, 0, 0, 255]]);
    let mut sources = vec![
        jpeg(&inks, ColorType::Cmyk, |_| ()),
        jpeg(&inks, ColorType::CmykAsYcck, |it| it.set_progressive(true)),
        jpeg(&quarters([[0], [90], [170], [255]]), ColorType::Luma, |_| ()),
        png(&quarters([[1, 2], [90, 255], [170, 0], [255, 9]]), GrayscaleAlpha, |_| ()),
        png(&quarters([[7; 8], [99; 8], [200; 8], [255; 8]]), Rgba, |it| {
            it.bit_depth = png::BitDepth::Sixteen
        }),
        png(&quarters([[0], [1], [2], [3]]), Indexed, |it| {
            it.palette = Some(COLOURS.as_flattened().into())
        }),
        gif(2, |frame| frame.transparent = Some(1)),
        webp(2, &[], &[]),
    ];
    for (width, height) in [(1, 1), (2, 3), (3000, 1), (1, 3000), (17, 900)] {
        sources.push(painted(width, height, noise));
        sources.extend(
            [OutputFormat::Jpeg, OutputFormat::WebP].map(|it| sample_picture(1, width, height, it)),
        );
    }
    let extremes = [
        "turn=1",
        "turn=1",
        "enlarge=1",
        "blur=1000",
        "blur=0.000001",
        "sharpen=10",
        "pixelate=16383",
        "trim=0",
        "trim=9:ffffff",
        "trim=9:ff000080",
        "rect=end:end:1:1",
        "zoom=100,fit=cover",
        "w=1,h=2000,fit=stretch,enlarge=1",
        "w=2000,h=1,fit=cover,enlarge=1",
        "contrast=100,brightness=-100",
        "mark=/m:1:1:0:1",
        "mark=/m:1:0.000001:0:1",
        "mark=/m:1:0:1:0",
    ];
    let (mut random, mut versions) = (StdRng::seed_from_u64(41), 0);
    for source in sources.iter().cycle().take(1500) {
        let most = *[1, 3, 40, 150].choose(&mut random).unwrap();
        let (extreme, format) =
            (pick(&mut random, &extremes), pick(&mut random, &["source", "png", "jpeg", "webp"]));
        let mut job = job(&format!("{},{extreme},f={format}", any_recipe(&mut random, most)));
        (job.watermark, job.output_pixels) =
            (Some(&sources.choose(&mut random).unwrap()[..]), 100_000);
        match render(source, &job) {
            Ok(Rendering::Made(made)) => {
                let (shown, size) = (Shown::of(&made.bytes), made.lineage.size);
                assert_eq!(
                    (shown.width as u32, shown.height as u32),
                    (size.width, size.height),
                    "{}",
                    job.recipe
                );
                versions += 1;
            }
            Ok(_) => assert!(job.recipe.only_scales()),
            // A panic that was caught comes as another error.
            Err(Error::Output(why))
                if why.contains("over the limit") || why.contains("is empty") => {}
            Err(error) => panic!("{} of {:?}: {error}", job.recipe, enroute_imaging::probe(source)),
        }
    }
    assert!(versions > 1200, "{versions}");
}
