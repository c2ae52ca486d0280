//! Wherever a file can say where it was taken, its versions do not.

use enroute_imaging::{Format, sample_picture};

use crate::{make::*, *};

const PLACE: &[u8] = b"51.5007N 0.1246W";

fn tells(file: &[u8]) -> bool {
    file.windows(PLACE.len()).any(|window| window == PLACE)
}

fn located_exif() -> Vec<u8> {
    [&exif(1, true), PLACE].concat()
}

/// In EXIF, XMP, a multi-picture index, IPTC and comments, and after the end.
fn located_jpeg(clean: &[u8]) -> Vec<u8> {
    let segment =
        |marker: u8, body: &[u8]| [&[0xff, marker, 0, body.len() as u8 + 2], body].concat();
    let exif = segment(0xe1, &[b"Exif\0\0", &located_exif()[..]].concat());
    let others = [0xe0, 0xe1, 0xe2, 0xed, 0xee, 0xfe].map(|marker| segment(marker, PLACE)).concat();
    let (body, end) = clean[2..].split_at(clean.len() - 4);
    [&clean[..2], &exif, &others, body, &segment(0xfe, PLACE), end, PLACE].concat()
}

fn located_png(clean: &[u8]) -> Vec<u8> {
    let text = [b"Location\0", PLACE].concat();
    let chunks =
        [png_chunk(b"eXIf", &located_exif()), png_chunk(b"tEXt", &text), png_chunk(b"prVt", PLACE)];
    let (body, end) = clean[33..].split_at(clean.len() - 45);
    [&clean[..33], &chunks.concat(), body, &chunks[1], end, PLACE].concat()
}

fn located_webp(frames: usize) -> Vec<u8> {
    [&webp(frames, &[], &[(b"EXIF", &located_exif()), (b"XMP ", PLACE), (b"prvt", PLACE)]), PLACE]
        .concat()
}

fn located_gif(clean: &[u8]) -> Vec<u8> {
    let text = [&[PLACE.len() as u8], PLACE, &[0]].concat();
    let (end, body) = clean.split_last().unwrap();
    [body, b"\x21\xfe", &text, b"\x21\xff\x0bXMP DataXMP", &text, &[*end], PLACE].concat()
}

#[test]
fn no_version_of_a_still_picture_tells_even_at_full_size() {
    let photo = sample_picture(1, 96, 64, OutputFormat::Jpeg);
    // So light that a version at full size keeps the source's own image data.
    let Ok(Outcome::Image(light)) = transcode(&photo, &Target { quality: 20, ..Target::new(96) })
    else {
        panic!()
    };
    assert_eq!(version(&located_jpeg(&light.bytes), 96, None).bytes, light.bytes);
    let palette = png(&quarters([[0], [1], [2], [3]]), png::ColorType::Indexed, |it| {
        it.palette = Some(COLOURS.as_flattened().into());
    });
    let sources = [
        located_jpeg(&photo),
        located_png(&palette),
        located_webp(1),
        located_gif(&gif(1, |_| ())),
    ];
    for (source, width) in sources.iter().flat_map(|source| [(source, 40), (source, 500)]) {
        for format in FORMATS {
            let made = version(source, width, Some(format)).bytes;
            assert!(tells(source) && !tells(&made), "{:?} to {format:?}", Format::of(source));
            assert_eq!(Shown::of(&made).width, width.min(96) as usize);
        }
    }
}

#[test]
fn an_animation_loses_its_metadata_and_nothing_else() {
    let (gif, png) = (gif(3, |_| ()), png(&quarters(COLOURS), png::ColorType::Rgb, animate));
    for (source, clean) in
        [(located_gif(&gif), gif), (located_png(&png), png), (located_webp(3), webp(3, &[], &[]))]
    {
        let made = version(&source, 20, Some(OutputFormat::Jpeg));
        assert!(made.animated && made.bytes == clean, "{}", made.format);
    }
}
