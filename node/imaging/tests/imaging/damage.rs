use enroute_imaging::{Error, Format, Size, probe, sample_picture};
use rand::{Rng, SeedableRng, rngs::StdRng};

use crate::{make::*, *};

fn sources() -> Vec<Vec<u8>> {
    let mut sources = FORMATS.map(|format| sample_picture(3, 96, 64, format)).to_vec();
    sources.extend([
        progressive(&sources[0]),
        webp(1, &[], &[]),
        gif(1, |_| ()),
        webp(2, &[], &[]),
    ]);
    sources
}

#[track_caller]
fn assert_corrupt(source: &[u8], case: impl std::fmt::Debug) {
    for width in [12, 96] {
        let result = transcode(source, &Target::new(width)).map(drop);
        let format = Format::of(source);
        assert!(matches!(result, Err(Error::Corrupt { .. })), "{format:?} {case:?}: {result:?}");
    }
}

#[test]
fn a_file_that_is_cut_anywhere_is_an_error() {
    for source in sources() {
        // Short of the last marker, which browsers do without.
        for length in (12..source.len() - 3).step_by(source.len() / 150 + 1) {
            assert_corrupt(&source[..length], length);
        }
    }
}

#[test]
fn a_jpeg_that_only_looks_whole_is_an_error() {
    let photo = sample_picture(3, 320, 240, OutputFormat::Jpeg);
    let (half, end) = (photo.len() / 2, &photo[photo.len() - 2..]);
    assert_corrupt(&[&photo[..half], end].concat(), "cut, then closed");
    assert_corrupt(&[&photo[..half], &photo[half + 2000..]].concat(), "a piece is missing");
    assert_corrupt(&[&photo[..half], &photo[half - 2000..]].concat(), "a piece is repeated");
    assert_corrupt(&[&photo[..half], b"\xff\xd3", &photo[half..]].concat(), "a marker in the data");

    let scans = jpeg(&quarters(COLOURS), jpeg_encoder::ColorType::Rgb, |it| {
        it.set_optimized_huffman_tables(true)
    });
    let last = scans.windows(2).rposition(|pair| pair == b"\xff\xda").unwrap();
    assert_corrupt(&[&scans[..last], end].concat(), "a colour is missing");
}

#[test]
fn a_png_with_wrong_or_missing_rows_is_an_error() {
    let mut flipped = sample_picture(3, 96, 64, OutputFormat::Png);
    flipped[500] ^= 1;
    assert_corrupt(&flipped, "a flipped bit");
    assert_corrupt(&raw_png(10, 10, false, &[0; 31 * 9]), "a row short");
}

#[test]
fn limits_are_checked_before_anything_is_decoded() {
    let refusal = |source: &[u8], max_pixels| {
        transcode(source, &Target { max_pixels, ..Target::new(9) }).err()
    };
    for source in &sources()[..6] {
        let size = Size::new(96, 64);
        assert_eq!(
            refusal(source, 96 * 64 - 1),
            Some(Error::TooManyPixels { size, limit: 96 * 64 - 1 })
        );
        assert_eq!(refusal(source, 96 * 64), None);
    }
    let vast = raw_png(u32::MAX, u32::MAX, false, &[]);
    assert!(matches!(refusal(&vast, 100_000_000), Some(Error::TooManyPixels { .. })));
    assert_eq!(probe(&vast).unwrap().unwrap().memory(160), u64::MAX);
    assert!(matches!(
        refusal(&raw_png(99_000_000, 1, false, &[]), 100_000_000),
        Some(Error::Output(_))
    ));

    let source = &sources()[3];
    let last = source.windows(2).rposition(|pair| pair == b"\xff\xda").unwrap();
    let endless =
        [&source[..last], &source[last..source.len() - 2].repeat(100), b"\xff\xd9"].concat();
    assert!(probe(&endless).unwrap_err().to_string().ends_with("more than 100 scans"));
}

#[test]
fn whatever_is_changed_the_result_is_an_error_or_a_whole_version() {
    let icc = moxcms::ColorProfile::new_adobe_rgb().encode().unwrap();
    let mut sources = sources();
    sources.push(webp(1, &[(b"ICCP", &icc)], &[(b"EXIF", &exif(6, true))]));
    let mut random = StdRng::seed_from_u64(7);
    let mut versions = 0;
    for source in sources.iter().cycle().take(1600) {
        let mut changed = source.clone();
        for _ in 0..random.random_range(1..4) {
            let reach = if random.random() { source.len().min(700) } else { source.len() };
            changed[random.random_range(0..reach)] =
                [0, 255, random.random()][random.random_range(0..3)];
        }
        match transcode(
            &changed,
            &Target { max_pixels: 50_000, ..Target::new(random.random_range(1..120)) },
        ) {
            Ok(Outcome::Image(made)) if !made.animated => {
                assert_eq!(Shown::of(&made.bytes).width, made.size.width as usize);
                versions += 1;
            }
            // A panic that was caught is still a bug.
            Err(error) => assert!(!error.to_string().contains("gave up"), "{error}"),
            Ok(_) => {}
        }
    }
    assert!(versions > 100);
}

#[test]
fn a_window_of_a_damaged_file_is_an_error_or_a_whole_version() {
    let (sources, mut random, mut versions) = (sources(), StdRng::seed_from_u64(8), 0);
    for source in sources.iter().cycle().take(1400) {
        let mut changed = source.clone();
        // Half of the changes hit the headers: sizes, sampling and tables.
        let reach = if random.random() { source.len().min(200) } else { source.len() };
        changed[random.random_range(0..reach)] =
            [0x11, 0x21, 0x42, random.random()][random.random_range(0..4)];
        let [x, y, width, height, output] =
            [60, 60, 90, 60, 40].map(|most| random.random_range(1..most));
        let survey = ["g=smart", "trim=30", "g=0:0"][random.random_range(0..3)];
        let mut job =
            job(&format!("rect={x}:{y}:{width}:{height},w={output},aspect=3x2,fit=cover,{survey}"));
        job.source_pixels = 50_000;
        match render(&changed, &job) {
            Ok(Rendering::Made(made)) => {
                assert_eq!(Shown::of(&made.bytes).width, made.lineage.size.width as usize);
                versions += 1;
            }
            Err(error) => {
                assert!(!error.to_string().contains("gave up"), "{}: {error}", job.recipe)
            }
            Ok(_) => {}
        }
    }
    assert!(versions > 100);
}
