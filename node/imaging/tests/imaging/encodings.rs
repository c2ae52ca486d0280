//! The encodings that only recipes have.

use enroute_imaging::{OutputFormat, sample_picture};

use crate::{Shown, job, made, make};

#[test]
fn a_progressive_jpeg_shows_what_the_baseline_one_does() {
    let photo = sample_picture(1, 400, 300, OutputFormat::Png);
    for settings in ["w=1", "w=17", "w=201", "w=201,q=95", "w=90,saturation=-100"] {
        let [baseline, progressive] = ["jpeg", "progressive-jpeg"]
            .map(|format| made(&photo, &job(&format!("{settings},f={format}"))).bytes);
        let is_progressive = |file: &[u8]| file.windows(2).any(|marker| marker == [0xff, 0xc2]);
        assert!(is_progressive(&progressive) && !is_progressive(&baseline), "{settings}");
        assert!(Shown::of(&progressive).psnr(&Shown::of(&baseline)) > 50.0, "{settings}");
    }
}

#[test]
fn a_lossless_webp_has_the_pixels_of_the_png() {
    let translucent = make::painted(40, 30, |x, y| [x as u8 * 6, y as u8 * 8, 77, 255 - x as u8]);
    for source in [translucent, sample_picture(2, 90, 60, OutputFormat::Jpeg)] {
        let [png, webp] = ["w=33,f=png", "w=33,f=lossless-webp"].map(|it| made(&source, &job(it)));
        assert_eq!((webp.content_type, webp.lineage.quality), ("image/webp", None));
        assert!(Shown::of(&webp.bytes).pixels == Shown::of(&png.bytes).pixels);
    }
}

#[test]
fn a_blurhash_decodes_to_the_pictures_colours() {
    for (width, height) in [(300, 200), (5, 90)] {
        let halves = |_, y| if y < height / 2 { [220, 30, 30, 255] } else { [30, 30, 220, 255] };
        let hash = made(&make::painted(width, height, halves), &job("f=blurhash")).bytes;
        let shown = blurhash::decode(str::from_utf8(&hash).unwrap(), 8, 8, 1.0).unwrap();
        let [top, bottom] = [12, 52].map(|at| shown.as_chunks::<4>().0[at]);
        assert!(top[0] > 180 && top[2] < 120 && bottom[0] < 120 && bottom[2] > 180, "{shown:?}");
    }
}

#[test]
fn a_description_has_the_originals_size_and_type() {
    let photo = sample_picture(3, 90, 60, OutputFormat::WebP);
    let described = made(&photo, &job("w=10,f=json"));
    let expected = format!(
        r#"{{"PixelWidth":90,"PixelHeight":60,"Orientation":1,"HasAlpha":false,"Content-Type":"image/webp","Content-Length":"{}"}}"#,
        photo.len()
    );
    assert_eq!(described.content_type, "application/json");
    assert_eq!(String::from_utf8(described.bytes).unwrap(), expected);
}

#[test]
fn an_avif_has_the_size_the_transparency_and_the_quality() {
    let has = |file: &[u8], part: &[u8]| file.windows(part.len()).any(|bytes| bytes == part);
    let size = [&b"ispe"[..], &[0; 4], &33_u32.to_be_bytes(), &22_u32.to_be_bytes()].concat();
    let translucent = make::painted(60, 40, |x, y| [x as u8 * 4, y as u8 * 6, 77, 255 - x as u8]);
    for (source, alpha) in
        [(translucent, true), (sample_picture(2, 90, 60, OutputFormat::Jpeg), false)]
    {
        let [poor, good] = [1, 100].map(|it| made(&source, &job(&format!("w=33,q={it},f=avif"))));
        assert!(has(&good.bytes[..12], b"ftypavif") && has(&good.bytes, &size));
        assert_eq!(has(&good.bytes, b"auxiliary:alpha"), alpha);
        assert!(poor.bytes.len() < good.bytes.len() && !good.lineage.is_source());
    }
}
