use enroute_imaging::{Format, Size, probe, sample_picture};
use jpeg_encoder::ColorType;

use crate::{make::*, *};

#[test]
fn all_eight_orientations_come_upright_in_every_container() {
    // For each value of the tag, the stored quarters as they are to be shown.
    let orders = [
        [0, 1, 2, 3],
        [1, 0, 3, 2],
        [3, 2, 1, 0],
        [2, 3, 0, 1],
        [0, 2, 1, 3],
        [2, 0, 3, 1],
        [3, 1, 2, 0],
        [1, 3, 0, 2],
    ];
    for (value, order) in (1..).zip(orders).chain([(0, orders[0]), (9, orders[0])]) {
        let (big, little) = (exif(value, true), exif(value, false));
        let sources = [
            jpeg(&quarters(COLOURS), ColorType::Rgb, |it| it.add_exif_metadata(&big).unwrap()),
            png(&quarters(COLOURS), png::ColorType::Rgb, |it| {
                it.exif_metadata = Some(little.clone().into())
            }),
            webp(1, &[], &[(b"EXIF", &little)]),
        ];
        let upright = if (5..=8).contains(&value) { Size::new(64, 96) } else { Size::new(96, 64) };
        for (source, width) in sources.iter().flat_map(|source| [(source, 48), (source, 500)]) {
            let case = (value, Format::of(source), width);
            assert_eq!(probe(source).unwrap().unwrap().size, upright, "{case:?}");
            let shown = Shown::of(&version(source, width, None).bytes);
            assert_eq!(Size::new(shown.width as u32, shown.height as u32), upright.at_width(width));
            shown.assert_quarters(order.map(|quarter| COLOURS[quarter]), case);
        }
    }
}

#[test]
fn any_size_keeps_its_shape_and_is_never_enlarged() {
    for (from, width, to) in [
        ((333, 200), 100, (100, 60)),
        ((333, 200), 1280, (333, 200)),
        ((1, 1), 160, (1, 1)),
        ((2000, 1), 160, (160, 1)),
        ((3, 700), 1, (1, 233)),
        ((17, 9), 2, (2, 1)),
    ] {
        let sources = FORMATS.map(|format| sample_picture(1, from.0, from.1, format));
        for (source, format) in sources.iter().flat_map(|source| FORMATS.map(|to| (source, to))) {
            let made = version(source, width, Some(format));
            let shown = Shown::of(&made.bytes);
            assert_eq!(
                (made.format, Format::of(&made.bytes)),
                (format.into(), Some(format.into()))
            );
            assert_eq!(
                (made.size, (shown.width as u32, shown.height as u32)),
                (Size::new(to.0, to.1), to)
            );
        }
    }
}

#[test]
fn a_version_has_the_same_height_whatever_it_is_made_from() {
    let original = sample_picture(1, 400, 309, OutputFormat::Jpeg);
    let larger = version(&original, 128, None).bytes;
    let target = Target { original: Some(Size::new(400, 309)), ..Target::new(64) };
    let Ok(Outcome::Image(derived)) = transcode(&larger, &target) else { panic!() };
    assert_eq!(version(&larger, 64, None).size.height, 50);
    assert_eq!((derived.size.height, version(&original, 64, None).size.height), (49, 49));
}

/// A shift of a fraction of a pixel, from the decoder's rounding up, would show here.
#[test]
fn decoding_at_a_smaller_scale_gives_the_picture_that_decoding_in_full_gives() {
    let baseline = sample_picture(2, 803, 533, OutputFormat::Jpeg);
    for source in
        [progressive(&baseline), baseline, sample_picture(2, 803, 533, OutputFormat::WebP)]
    {
        let full = version(&source, 803, Some(OutputFormat::Png)).bytes;
        assert!(Shown::of(&full).psnr(&Shown::of(&source)) > 60.0);
        for width in [50, 85, 160, 333, 700] {
            let [quick, exact] = [&source, &full]
                .map(|from| Shown::of(&version(from, width, Some(OutputFormat::Png)).bytes));
            assert!(quick.psnr(&exact) > 42.0, "{width}: {} dB", quick.psnr(&exact));
        }
    }
}

#[test]
fn what_is_too_tall_for_webp_keeps_its_own_format() {
    let tall = raw_png(1, 16_384, false, &[0; 4 * 16_384]);
    assert_eq!(version(&tall, 160, Some(OutputFormat::WebP)).format, Format::Png);
}
