use enroute_imaging::{AsIs, Format, probe};
use jpeg_encoder::{ColorType, SamplingFactor};
use png::BitDepth;

use crate::{make::*, *};

#[track_caller]
fn assert_shows<const N: usize>(source: &[u8], expected: [[u8; N]; 4], case: &str) {
    for width in [12, 40, 96] {
        let made = version(source, width, Some(OutputFormat::Png));
        Shown::of(&made.bytes).assert_quarters(expected, (case, width));
    }
}

#[test]
fn every_kind_of_jpeg_is_read() {
    use SamplingFactor::*;
    let data = quarters(COLOURS);
    for sampling in [F_1_1, F_2_1, F_1_2, F_2_2] {
        for kind in ["baseline", "progressive", "a scan for each component", "restarts"] {
            let source = jpeg(&data, ColorType::Rgb, |it| {
                it.set_sampling_factor(sampling);
                it.set_progressive(kind == "progressive");
                it.set_optimized_huffman_tables(kind == "a scan for each component");
                it.set_restart_interval(if kind == "restarts" { 5 } else { 0 });
            });
            assert_shows(&source, COLOURS, &format!("{kind}, {sampling:?}"));
        }
    }
    let greys = [0, 90, 170, 255];
    let source =
        jpeg(&quarters(greys.map(|grey| [grey])), ColorType::Luma, |it| it.set_progressive(true));
    assert_shows(&source, greys.map(|grey| [grey; 3]), "grey");
}

#[test]
fn the_slips_of_cameras_and_editors_are_forgiven() {
    let source = jpeg(&quarters(COLOURS), ColorType::Rgb, |_| ());
    let (body, end) = source.split_at(source.len() - 2);
    assert_shows(body, COLOURS, "no last marker");
    assert_shows(&[body, &[0; 500], end].concat(), COLOURS, "padding after the scan");
    assert_shows(&[&source[..], b"\xff\xd8\xff\xe1 more"].concat(), COLOURS, "bytes after the end");
    assert_shows(
        &[&source[..20], &b"stray".repeat(9), &source[20..]].concat(),
        COLOURS,
        "in the header",
    );
    assert_shows(gif(1, |_| ()).split_last().unwrap().1, COLOURS, "a GIF with no trailer");
}

#[test]
fn every_kind_of_png_is_read() {
    use png::ColorType::*;
    let deep = quarters(COLOURS.map(|[r, g, b]| [r, 77, g, 77, b, 77]));
    assert_shows(&png(&deep, Rgb, |it| it.bit_depth = BitDepth::Sixteen), COLOURS, "16 bits");

    let indexed = png(&quarters([[0], [1], [2], [3]]), Indexed, |it| {
        it.palette = Some(COLOURS.as_flattened().into());
        it.trns = Some(vec![255, 128].into());
    });
    let alphas = [255, 128, 255, 255];
    let expected =
        [0, 1, 2, 3].map(|at| [COLOURS[at][0], COLOURS[at][1], COLOURS[at][2], alphas[at]]);
    assert_shows(&indexed, expected, "palette");

    let bits: Vec<u8> = quarters([[255], [0], [0], [255]]).into_iter().step_by(8).collect();
    let expected = [[255; 3], [0; 3], [0; 3], [255; 3]];
    assert_shows(&png(&bits, Grayscale, |it| it.bit_depth = BitDepth::One), expected, "1 bit");

    let greys = [[40, 255], [200, 128], [90, 255], [160, 200]];
    let expected = greys.map(|[grey, alpha]| [grey, grey, grey, alpha]);
    assert_shows(&png(&quarters(greys), GrayscaleAlpha, |_| ()), expected, "grey with alpha");
}

#[test]
fn an_interlaced_png_is_read() {
    const PASSES: [[usize; 4]; 7] = [
        [0, 0, 8, 8],
        [4, 0, 8, 8],
        [0, 4, 4, 8],
        [2, 0, 4, 4],
        [0, 2, 2, 4],
        [1, 0, 2, 2],
        [0, 1, 1, 2],
    ];
    let (data, mut rows) = (quarters(COLOURS), Vec::new());
    for [left, top, across, down] in PASSES {
        for row in data.chunks(usize::from(WIDTH) * 3).skip(top).step_by(down) {
            rows.push(0);
            rows.extend(row.chunks(3).skip(left).step_by(across).flatten());
        }
    }
    assert_shows(&raw_png(WIDTH.into(), HEIGHT.into(), true, &rows), COLOURS, "Adam7");
}

#[test]
fn a_still_gif_becomes_a_png() {
    let source = gif(1, |frame| frame.transparent = Some(1));
    let made = version(&source, 48, None);
    assert_eq!(made.format, Format::Png);
    assert_eq!(Shown::of(&made.bytes).quarters().map(|pixel| pixel[3]), [255, 0, 255, 255]);
    assert_shows(&gif(1, |_| ()), COLOURS, "GIF");
}

#[test]
fn an_animation_stays_as_it_is_whatever_format_is_asked_for() {
    for source in
        [gif(2, |_| ()), webp(2, &[], &[]), png(&quarters(COLOURS), png::ColorType::Rgb, animate)]
    {
        assert!(probe(&source).unwrap().unwrap().animated);
        let target = Target { format: Some(OutputFormat::Jpeg), ..Target::new(20) };
        assert_eq!(transcode(&source, &target), Ok(Outcome::AsIs(AsIs::Animated)));
    }
}

#[test]
fn what_is_no_raster_image_stays_as_it_is() {
    for source in [&b""[..], b"\xff\xd8", b"<svg/>", b"RIFF\0\0\0\0WAVEfmt ", b"\0\0\0\x1cftypavif"]
    {
        assert_eq!(probe(source), Ok(None));
        assert_eq!(transcode(source, &Target::new(20)), Ok(Outcome::AsIs(AsIs::NotRaster)));
    }
}

#[test]
fn a_source_that_needs_no_change_is_not_made_heavier() {
    let photo = enroute_imaging::sample_picture(1, 200, 150, OutputFormat::Jpeg);
    let Ok(Outcome::Image(light)) = transcode(&photo, &Target { quality: 30, ..Target::new(200) })
    else {
        panic!()
    };
    let again = version(&light.bytes, 320, None);
    assert!(again.bytes == light.bytes && !again.lossy);
    assert!(version(&photo, 320, None).bytes.len() < photo.len());
}
