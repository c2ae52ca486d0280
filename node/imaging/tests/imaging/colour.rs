use jpeg_encoder::ColorType;
use moxcms::ColorProfile;

use crate::{make::*, *};

/// Adobe RGB (1998) to sRGB, from the two standards' own figures.
fn srgb_of_adobe(colour: [u8; 3]) -> [u8; 3] {
    let [r, g, b] = colour.map(|value| (f64::from(value) / 255.0).powf(563.0 / 256.0));
    [1.39836 * r - 0.39836 * g, g, 1.04293 * b - 0.04293 * g].map(encode_srgb)
}

fn encode_srgb(light: f64) -> u8 {
    let value =
        if light < 0.003_130_8 { 12.92 * light } else { 1.055 * light.powf(1.0 / 2.4) - 0.055 };
    (value * 255.0).round() as u8
}

fn with_profile(icc: &[u8]) -> [Vec<u8>; 3] {
    let rgba = quarters(COLOURS.map(|[r, g, b]| [r, g, b, 254]));
    [
        jpeg(&quarters(COLOURS), ColorType::Rgb, |it| it.add_icc_profile(icc).unwrap()),
        png(&rgba, png::ColorType::Rgba, |it| it.icc_profile = Some(icc.to_vec().into())),
        webp(1, &[(b"ICCP", icc)], &[]),
    ]
}

#[track_caller]
fn assert_every_version(source: &[u8], expected: [[u8; 3]; 4]) {
    for (format, width) in FORMATS.into_iter().flat_map(|format| [(format, 64), (format, 500)]) {
        let case = (&source[..4], format, width);
        Shown::of(&version(source, width, Some(format)).bytes).assert_quarters(expected, case);
    }
}

#[test]
fn adobe_rgb_becomes_srgb() {
    // Padding spreads the profile over several of a JPEG's segments.
    let icc = [ColorProfile::new_adobe_rgb().encode().unwrap(), vec![0; 140_000]].concat();
    for source in with_profile(&icc) {
        assert_every_version(&source, COLOURS.map(srgb_of_adobe));
    }
}

#[test]
fn a_profile_that_is_srgb_or_unusable_changes_nothing() {
    let encoded = |profile: ColorProfile| profile.encode().unwrap();
    let cut = encoded(ColorProfile::new_adobe_rgb())[..100].to_vec();
    for icc in
        [encoded(ColorProfile::new_srgb()), encoded(ColorProfile::new_gray_with_gamma(1.0)), cut]
    {
        with_profile(&icc).iter().for_each(|source| assert_every_version(source, COLOURS));
    }
}

#[test]
fn grey_follows_its_profile() {
    let (icc, greys) =
        (ColorProfile::new_gray_with_gamma(1.0).encode().unwrap(), [20, 64, 128, 230]);
    let source = jpeg(&quarters(greys.map(|grey| [grey])), ColorType::Luma, |it| {
        it.add_icc_profile(&icc).unwrap();
    });
    assert_every_version(&source, greys.map(|grey| [encode_srgb(f64::from(grey) / 255.0); 3]));
}

const INKS: [[u8; 4]; 4] = [[255, 0, 0, 0], [0, 0, 0, 0], [0, 255, 255, 0], [0, 0, 0, 255]];

#[test]
fn cmyk_without_a_profile_is_taken_as_perfect_inks() {
    for stored in [ColorType::Cmyk, ColorType::CmykAsYcck] {
        let expected = [[0, 255, 255], [255; 3], [255, 0, 0], [0; 3]];
        assert_every_version(&jpeg(&quarters(INKS), stored, |_| ()), expected);
    }
}

/// A press on which bare paper is white and any ink at all gives L* = 50.
fn grey_press() -> Vec<u8> {
    let ramp: Vec<u8> = (0..=255).collect();
    let matrix = [1, 0, 0, 0, 1, 0, 0, 0, 1].map(|one: u32| (one << 16).to_be_bytes()).concat();
    let grid = [vec![255, 128, 128], [128; 3].repeat(15)].concat();
    let table =
        [&b"mft1\0\0\0\0\x04\x03\x02\0"[..], &matrix, &ramp.repeat(4), &grid, &ramp.repeat(3)]
            .concat();
    let long = |value: usize| (value as u32).to_be_bytes();
    let mut header =
        [&long(144 + table.len())[..], &[0; 4], &[2, 0x10, 0, 0], b"prtrCMYKLab "].concat();
    header.resize(128, 0);
    header[24..40].copy_from_slice(b"\x07\xd0\0\x01\0\x01\0\0\0\0\0\0acsp");
    [&header[..], &long(1), b"A2B0", &long(144), &long(table.len()), &table].concat()
}

#[test]
fn cmyk_follows_its_profile() {
    for stored in [ColorType::Cmyk, ColorType::CmykAsYcck] {
        let source = jpeg(&quarters(INKS), stored, |it| it.add_icc_profile(&grey_press()).unwrap());
        assert_every_version(&source, [[119; 3], [255; 3], [119; 3], [119; 3]]);
    }
}

#[test]
fn transparency_is_kept_or_laid_on_white() {
    let colours = [[200, 0, 0, 255], [0, 255, 0, 0], [0, 0, 200, 128], [0, 0, 0, 255]];
    for source in [png(&quarters(colours), png::ColorType::Rgba, |_| ()), lossless_webp(colours)] {
        let shown = |format| Shown::of(&version(&source, 61, Some(format)).bytes);
        let on_white = [[200, 0, 0], [255; 3], [127, 127, 227], [0; 3]];
        shown(OutputFormat::Jpeg).assert_quarters(on_white, "JPEG");
        assert_eq!(shown(OutputFormat::WebP).quarters().map(|pixel| pixel[3]), [255, 0, 128, 255]);
        let kept = shown(OutputFormat::Png);
        kept.assert_quarters([colours[0], [0; 4], colours[2], colours[3]], "PNG");
        assert!(kept.pixels.iter().all(|pixel| pixel[1] == 0), "the invisible green has bled");
    }
}
