//! Each step of a recipe, on pictures whose every pixel is known.

use enroute_imaging::{AsIs, Error, Job, Rendering, probe, render, sample_picture};
use enroute_object::{Lineage, Size, Window};
use jpeg_encoder::{ColorType, SamplingFactor};

use crate::{make::*, *};

const RED: [u8; 4] = [255, 0, 0, 255];
const CLEAR: [u8; 4] = [0; 4];

fn opaque([red, green, blue]: [u8; 3]) -> [u8; 4] {
    [red, green, blue, 255]
}

fn four() -> Vec<u8> {
    png(&quarters(COLOURS), png::ColorType::Rgb, |_| ())
}

fn flat(colour: [u8; 4]) -> Vec<u8> {
    painted(40, 30, |_, _| colour)
}

#[track_caller]
fn shown(source: &[u8], recipe: &str) -> Shown {
    Shown::of(&made(source, &job(&format!("{recipe},f=png"))).bytes)
}

#[track_caller]
fn refusal(source: &[u8], job: &Job) -> String {
    match render(source, job) {
        Err(Error::Output(why)) => why,
        other => panic!("{}: {:?}", job.recipe, other.map(drop)),
    }
}

#[test]
fn a_window_has_the_pixels_that_decoding_everything_gives_in_every_orientation() {
    let photo = Shown::of(&sample_picture(5, WIDTH.into(), HEIGHT.into(), OutputFormat::Png));
    let data = photo.pixels.as_flattened();
    let lossy = sample_picture(5, WIDTH.into(), HEIGHT.into(), OutputFormat::WebP);
    let refined = progressive(&lossy);
    let mut sources =
        vec![lossy, refined, gif(1, |_| ()), webp(1, &[], &[(b"EXIF", &exif(7, true))])];
    for value in 1..=8 {
        let tag = exif(value, true);
        sources.push(png(data, png::ColorType::Rgba, |it| {
            it.exif_metadata = Some(tag.clone().into())
        }));
        sources.push(jpeg(data, ColorType::Rgba, |it| {
            use SamplingFactor::*;
            it.add_exif_metadata(&tag).unwrap();
            it.set_sampling_factor([F_2_2, F_2_1, F_1_2, F_1_1][usize::from(value) % 4]);
            it.set_progressive(value > 4);
            it.set_optimized_huffman_tables(value == 3);
            it.set_restart_interval(value % 3);
        }));
    }
    for (index, source) in sources.iter().enumerate() {
        let whole = shown(source, "turn=1");
        for [x, y, width, height] in
            [[0, 0, 1, 1], [16, 16, 16, 32], [33, 47, 30, 17], [63, 1, 1, 62], [7, 31, 50, 2]]
        {
            let cut = shown(source, &format!("rect={x}:{y}:{width}:{height}"));
            let expected =
                (y..y + height).flat_map(|y| &whole.pixels[y * whole.width + x..][..width]);
            assert!(cut.pixels.iter().eq(expected), "source {index}: {width}x{height}+{x}+{y}");
        }
    }
}

#[test]
fn a_window_that_is_shrunk_while_decoding_does_not_shift() {
    let baseline = sample_picture(2, 803, 533, OutputFormat::Jpeg);
    for source in
        [progressive(&baseline), baseline, sample_picture(2, 803, 533, OutputFormat::WebP)]
    {
        let full = made(&source, &job("f=png")).bytes;
        for size in ["w=40", "w=85", "w=130", "w=200", "w=300", "w=40,h=300,fit=stretch"] {
            let recipe = format!("rect=203:139:477:331,{size}");
            let decibels = shown(&source, &recipe).psnr(&shown(&full, &recipe));
            assert!(decibels > 41.0, "{size}: {decibels} dB");
        }
    }
}

/// libjpeg scales colour while decoding or afterwards, depending on how it was sampled.
#[test]
fn a_window_of_a_jpeg_has_its_colours_at_every_sampling_and_scale() {
    use SamplingFactor::*;
    let ramps: Vec<_> = (0..250 * 250)
        .flat_map(|at| [at % 250, at / 250, 250 - at % 250].map(|level| level as u8))
        .collect();
    for (sampling, is_progressive) in [F_1_1, F_2_1, F_1_2, F_2_2, F_4_1, F_4_2, F_1_4, F_2_4]
        .into_iter()
        .flat_map(|it| [(it, false), (it, true)])
    {
        let mut source = Vec::new();
        let mut encoder = jpeg_encoder::Encoder::new(&mut source, 95);
        encoder.set_sampling_factor(sampling);
        encoder.set_progressive(is_progressive);
        encoder.encode(&ramps, 250, 250, ColorType::Rgb).unwrap();
        let full = made(&source, &job("f=png")).bytes;
        for (rect, width) in ["70:37:120:120", "0:64:120:90", "130:130:120:120"]
            .into_iter()
            .flat_map(|rect| [11, 22, 33, 55, 99].map(|width| (rect, width)))
        {
            let recipe = format!("rect={rect},w={width}");
            let decibels = shown(&source, &recipe).psnr(&shown(&full, &recipe));
            assert!(decibels > 30.0, "{sampling:?}, {is_progressive}, {recipe}: {decibels} dB");
        }
    }
}

#[test]
fn turns_come_after_the_files_own_orientation() {
    let sideways = png(&quarters(COLOURS), png::ColorType::Rgb, |it| {
        it.exif_metadata = Some(exif(6, true).into())
    });
    for (source, recipe, order) in [
        (four(), "turn=6", [2, 0, 3, 1]),
        (four(), "turn=2,w=31", [1, 0, 3, 2]),
        (four(), "turn=4,h=21", [2, 3, 0, 1]),
        (sideways.clone(), "turn=6", [3, 2, 1, 0]),
        (sideways.clone(), "turn=2", [0, 2, 1, 3]),
        (sideways.clone(), "stored=1", [0, 1, 2, 3]),
        (sideways, "turn=2,w=20,h=10,fit=cover,g=0:1", [1, 3, 1, 3]),
        (four(), "w=300,h=500,fit=stretch,enlarge=1", [0, 1, 2, 3]),
    ] {
        shown(&source, recipe).assert_quarters(order.map(|quarter| COLOURS[quarter]), recipe);
    }
}

#[test]
fn fill_padding_and_background_each_have_their_place() {
    let glass = flat([0, 0, 255, 102]);
    let places = |recipe: &str| {
        let shown = shown(&glass, &format!("w=40,h=50,fit=contain,pad=1:2:3:4,{recipe}"));
        assert_eq!((shown.width, shown.height), (46, 54));
        // Just inside and outside the corners of the box and the picture.
        [(3, 1), (4, 1), (43, 10), (43, 11), (44, 11)].map(|(x, y)| shown.at(x, y))
    };
    let (green, tint) = ([0, 255, 0, 255], [255, 0, 0, 128]);
    assert_eq!(places("turn=1"), [CLEAR, CLEAR, CLEAR, [0, 0, 255, 102], CLEAR]);
    assert_eq!(places("bg=ff0000"), [RED, RED, RED, [153, 0, 102, 255], RED]);
    assert_eq!(places("fill=00ff00"), [CLEAR, green, green, [0, 0, 255, 102], CLEAR]);
    assert_eq!(places("bg=ff000080,fill=00ff00"), [tint, green, green, [110, 0, 145, 179], tint]);

    let grey = jpeg(&quarters([[90]; 4]), ColorType::Luma, |_| ());
    assert_eq!(shown(&grey, "pad=2:2:2:2,bg=ff0000").at(0, 0), RED);
    let on_white = Shown::of(&made(&grey, &job("pad=40:40:40:40")).bytes);
    assert_eq!([on_white.at(0, 0), on_white.at(80, 70)], [[255; 4], [90, 90, 90, 255]]);
}

#[test]
fn tones_follow_their_percentages_and_leave_alpha_alone() {
    for (recipe, expected) in [
        ("brightness=20", [251, 151, 101]),
        ("brightness=-100", [0, 0, 0]),
        ("contrast=50", [236, 86, 11]),
        ("contrast=-100", [128, 128, 128]),
        // The colour gives 0.216 of white's light, which is the grey 128.
        ("saturation=-100", [128, 128, 128]),
        ("saturation=50", [236, 86, 11]),
        ("saturation=-50", [164, 114, 89]),
    ] {
        for alpha in [255, 77] {
            let [red, green, blue] = expected;
            assert_eq!(
                shown(&flat([200, 100, 50, alpha]), recipe).at(5, 5),
                [red, green, blue, alpha],
                "{recipe}"
            );
        }
    }
}

#[test]
fn blur_spreads_an_edge_as_a_gaussian_does() {
    let edge = painted(400, 3, |x, _| opaque([if x < 200 { 0 } else { 250 }; 3]));
    for sigma in [1.5, 2.5, 10.5, 60.5] {
        let blurred = shown(&edge, &format!("blur={sigma}"));
        // One sigma from the edge, 15.9% of the other side shows.
        let [dark, light] =
            [199.5 - sigma, 199.5 + sigma].map(|x: f64| blurred.at(x as usize, 1)[0]);
        assert!(dark.abs_diff(40) <= 2 && light.abs_diff(210) <= 2, "{sigma}: {dark} and {light}");
    }
}

#[test]
fn sharpening_steepens_edges_and_leaves_noise() {
    let source =
        painted(40, 8, |x, y| opaque([if x < 20 { 80 } else { 160 } + (x + y) as u8 % 2 * 4; 3]));
    let (before, after) = (Shown::of(&source), shown(&source, "sharpen=1"));
    assert_eq!([after.at(19, 1)[0], after.at(20, 0)[0]], [80 - 51, 160 + 26]);
    assert!((0..15).chain(25..40).all(|x| after.at(x, 4) == before.at(x, 4)));
}

#[test]
fn each_square_of_a_pixelated_picture_is_its_mean() {
    let squares =
        shown(&painted(10, 5, |x, y| opaque([x as u8 * 20, y as u8 * 20, 0])), "pixelate=4");
    for (x, y) in (0..10).flat_map(|x| (0..5).map(move |y| (x, y))) {
        assert_eq!(squares.at(x, y), opaque([[30, 110, 170][x / 4], [30, 80][y / 4], 0]));
    }
}

#[test]
fn no_step_shows_a_colour_that_was_invisible() {
    let source = painted(40, 30, |x, _| if x < 19 { [200, 0, 0, 255] } else { [0, 255, 0, 0] });
    for recipe in ["w=13", "w=99,enlarge=1", "blur=2", "blur=9", "pixelate=7", "sharpen=2"] {
        let visible = shown(&source, recipe).pixels.into_iter().filter(|pixel| pixel[3] > 0);
        assert_eq!(visible.map(|pixel| pixel[1]).max(), Some(0), "{recipe}");
    }
}

#[test]
fn a_watermark_has_its_place_size_and_opacity() {
    let mark = painted(20, 10, |_, _| RED);
    let marked = |source: &[u8], settings: &str| {
        let mut job = job(&format!("mark=/m.png:{settings},f=png"));
        job.watermark = Some(&mark);
        Shown::of(&made(source, &job).bytes)
    };
    let blue = [0, 0, 255, 255];
    for (settings, [left, top, right, bottom], colour) in [
        ("1:0:0.5:0.5", [10, 10, 30, 20], RED),
        ("0.4:0.25:1:1", [30, 25, 40, 30], [102, 0, 153, 255]),
        ("1:1:0:0", [0, 0, 40, 20], RED),
    ] {
        let marked = marked(&flat(blue), settings);
        for (x, y) in (0..40).flat_map(|x| (0..30).map(move |y| (x, y))) {
            let is_inside = (left..right).contains(&x) && (top..bottom).contains(&y);
            assert_eq!(
                marked.at(x, y),
                if is_inside { colour } else { blue },
                "{settings} at {x}, {y}"
            );
        }
    }
    assert_eq!(marked(&flat(CLEAR), "0.4:0:0:0").at(0, 0), [255, 0, 0, 102]);
    assert_eq!(marked(&painted(4, 1, |_, _| blue), "1:0:0:0").pixels, [RED, RED, blue, blue]);
    let photo = jpeg(&quarters(COLOURS), ColorType::Rgb, |_| ());
    marked(&photo, "1:0.5:0:0")
        .assert_quarters([[255, 0, 0], COLOURS[1], COLOURS[2], COLOURS[3]], "YCbCr");
}

#[test]
fn a_watermark_that_cannot_be_used_is_an_error_that_names_it() {
    let (source, vast) = (four(), raw_png(20_000, 20_000, false, &[]));
    for (file, why) in [
        (None, "not given"),
        (Some(&b"<svg/>"[..]), "no JPEG"),
        (Some(&source[..60]), "truncated"),
        (Some(&vast[..]), "over the limit"),
    ] {
        let mut job = job("mark=/m.png:1:0:0:0");
        job.watermark = file;
        let refusal = refusal(&source, &job);
        assert!(refusal.contains("/m.png") && refusal.contains(why), "{refusal}");
    }
}

#[test]
fn an_animation_passes_only_where_nothing_but_its_size_is_asked() {
    for source in
        [gif(2, |_| ()), webp(2, &[], &[]), png(&quarters(COLOURS), png::ColorType::Rgb, animate)]
    {
        assert_eq!(render(&source, &job("w=20,h=20,f=webp")), Ok(Rendering::AsIs(AsIs::Animated)));
        shown(&source, "rect=48:0:48:64")
            .assert_quarters([1, 1, 3, 3].map(|at| COLOURS[at]), "cut");
        let still = made(&source, &job("w=96,h=64,fit=cover,f=png"));
        assert!(!still.animated && !probe(&still.bytes).unwrap().unwrap().animated);
        assert!(!still.lineage.can_yield(&job("w=20").recipe));
    }
}

#[test]
fn what_cannot_be_made_is_refused_before_decoding() {
    // Decoding this would find it corrupt.
    let hollow = raw_png(100, 100, false, &[]);
    assert!(refusal(&hollow, &job("rect=100:0:5:5")).contains("the window is empty"));
    let mut large = job("w=1000,aspect=1x1,fit=cover,g=smart,enlarge=1");
    large.output_pixels = 999_999;
    assert!(refusal(&hollow, &large).contains("1000x1000"));
    large.recipe = job("w=1000,enlarge=1").recipe;
    assert!(refusal(&hollow, &large).contains("over the limit of 999999"));

    let mut from_half = job("w=10");
    let original = Lineage::of_original(probe(&hollow).unwrap().unwrap().original());
    from_half.lineage = Some(original.then(&job("w=50").recipe).unwrap());
    assert!(refusal(&hollow, &from_half).contains("said to be 50x50"));
    let lineage = from_half.lineage.as_mut().unwrap();
    (lineage.size, lineage.window) = (original.size, Window::whole(Size::new(50, 100)));
    assert!(refusal(&hollow, &from_half).contains("does not show"));
}

#[test]
fn the_memory_estimate_follows_the_window_and_the_version() {
    let photo = probe(&sample_picture(1, 1600, 1200, OutputFormat::Jpeg)).unwrap().unwrap();
    let [corner, whole, trimmed, enlarged] =
        ["rect=0:0:100:100", "turn=1", "trim=10,w=100", "w=8000,enlarge=1"]
            .map(|recipe| photo.memory_for(&job(recipe)));
    assert!(corner < whole / 5 && trimmed > 1600 * 1200 * 3 && enlarged > 8000 * 6000 * 3);
}

#[test]
fn a_probe_knows_whether_there_can_be_transparency() {
    let glass = [[9, 9, 9, 9]; 4];
    let indexed = png(&quarters([[0]; 4]), png::ColorType::Indexed, |it| {
        (it.palette, it.trns) = (Some(vec![0; 3].into()), Some(vec![9].into()));
    });
    let lossy = made(&flat(glass[0]), &job("f=webp")).bytes;
    let alpha = |source: &Vec<u8>| probe(source).unwrap().unwrap().original().alpha;
    assert!(
        [flat(CLEAR), indexed, lossy, lossless_webp(glass), gif(1, |it| it.transparent = Some(1))]
            .iter()
            .all(alpha)
    );
    let opaque =
        [four(), webp(1, &[], &[]), gif(1, |_| ()), sample_picture(1, 9, 9, OutputFormat::WebP)];
    assert!(!opaque.iter().any(alpha));
}
