//! Sources. Most are 96 by 64 pixels in four plain quarters.

use jpeg_encoder::{ColorType, Encoder};

pub(crate) const WIDTH: u16 = 96;
pub(crate) const HEIGHT: u16 = 64;
pub(crate) const COLOURS: [[u8; 3]; 4] =
    [[200, 60, 50], [70, 180, 90], [50, 80, 190], [220, 210, 90]];

pub(crate) fn quarters<const N: usize>(colours: [[u8; N]; 4]) -> Vec<u8> {
    let quarter =
        |at| usize::from(at / WIDTH >= HEIGHT / 2) * 2 + usize::from(at % WIDTH >= WIDTH / 2);
    (0..WIDTH * HEIGHT).flat_map(|at| colours[quarter(at)]).collect()
}

pub(crate) fn jpeg(
    data: &[u8],
    colour: ColorType,
    set: impl FnOnce(&mut Encoder<&mut Vec<u8>>),
) -> Vec<u8> {
    let mut file = Vec::new();
    let mut encoder = Encoder::new(&mut file, 95);
    set(&mut encoder);
    encoder.encode(data, WIDTH, HEIGHT, colour).unwrap();
    file
}

/// The same picture as a progressive JPEG, with refining scans as real encoders write them.
pub(crate) fn progressive(file: &[u8]) -> Vec<u8> {
    let shown = crate::Shown::of(file);
    let mut encoder = mozjpeg::Compress::new(mozjpeg::ColorSpace::JCS_EXT_RGBA);
    encoder.set_fastest_defaults();
    encoder.set_size(shown.width, shown.height);
    encoder.set_quality(90.0);
    encoder.set_progressive_mode();
    let mut encoder = encoder.start_compress(Vec::new()).unwrap();
    encoder.write_scanlines(shown.pixels.as_flattened()).unwrap();
    encoder.finish().unwrap()
}

pub(crate) fn png(
    data: &[u8],
    colour: png::ColorType,
    set: impl FnOnce(&mut png::Info),
) -> Vec<u8> {
    let (mut file, mut info) = (Vec::new(), png::Info::with_size(WIDTH.into(), HEIGHT.into()));
    info.color_type = colour;
    set(&mut info);
    let frames = info.animation_control.map_or(1, |animation| animation.num_frames);
    let mut writer = png::Encoder::with_info(&mut file, info).unwrap().write_header().unwrap();
    (0..frames).for_each(|_| writer.write_image_data(data).unwrap());
    writer.finish().unwrap();
    file
}

/// An RGBA PNG of any size, with the colour that `paint` gives for each column and row.
pub(crate) fn painted(width: u32, height: u32, paint: impl Fn(u32, u32) -> [u8; 4]) -> Vec<u8> {
    let data: Vec<_> = (0..width * height).flat_map(|at| paint(at % width, at / width)).collect();
    png(&data, png::ColorType::Rgba, |it| (it.width, it.height) = (width, height))
}

pub(crate) fn animate(info: &mut png::Info) {
    info.animation_control = Some(png::AnimationControl { num_frames: 2, num_plays: 0 });
    let (width, height) = info.size();
    info.frame_control = Some(png::FrameControl { width, height, ..Default::default() });
}

/// An RGB PNG from its header's fields and its rows, each with its filter byte.
pub(crate) fn raw_png(width: u32, height: u32, interlaced: bool, rows: &[u8]) -> Vec<u8> {
    let header =
        [&width.to_be_bytes()[..], &height.to_be_bytes(), &[8, 2, 0, 0, interlaced.into()]];
    let mut packed = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut packed, rows).unwrap();
    let chunks =
        [(b"IHDR", header.concat()), (b"IDAT", packed.finish().unwrap()), (b"IEND", vec![])];
    [b"\x89PNG\r\n\x1a\n".to_vec(), chunks.map(|(kind, body)| png_chunk(kind, &body)).concat()]
        .concat()
}

pub(crate) fn png_chunk(kind: &[u8; 4], body: &[u8]) -> Vec<u8> {
    let mut checksum = flate2::Crc::new();
    checksum.update(&[kind, body].concat());
    [&(body.len() as u32).to_be_bytes(), kind, body, &checksum.sum().to_be_bytes()].concat()
}

pub(crate) fn gif(frames: usize, set: impl Fn(&mut gif::Frame)) -> Vec<u8> {
    let mut encoder = gif::Encoder::new(Vec::new(), WIDTH, HEIGHT, COLOURS.as_flattened()).unwrap();
    encoder.set_repeat(gif::Repeat::Infinite).unwrap();
    let mut frame =
        gif::Frame::from_indexed_pixels(WIDTH, HEIGHT, quarters([[0], [1], [2], [3]]), None);
    set(&mut frame);
    (0..frames).for_each(|_| encoder.write_frame(&frame).unwrap());
    encoder.into_inner().unwrap()
}

#[allow(unsafe_code)]
pub(crate) fn lossless_webp(colours: [[u8; 4]; 4]) -> Vec<u8> {
    let (pixels, mut output) = (quarters(colours), std::ptr::null_mut());
    let (width, height) = (WIDTH.into(), HEIGHT.into());
    // SAFETY: `pixels` has that size, and libwebp returns the length of what it allocated.
    unsafe {
        let length = libwebp_sys::WebPEncodeLosslessRGBA(
            pixels.as_ptr(),
            width,
            height,
            width * 4,
            &mut output,
        );
        let file = std::slice::from_raw_parts(output, length).to_vec();
        libwebp_sys::WebPFree(output.cast());
        file
    }
}

/// An extended WebP of [`COLOURS`], with these chunks before and after its frames.
pub(crate) fn webp(
    frames: usize,
    before: &[(&[u8; 4], &[u8])],
    after: &[(&[u8; 4], &[u8])],
) -> Vec<u8> {
    let chunk = |&(kind, body): &(&[u8; 4], &[u8])| {
        [kind, &(body.len() as u32).to_le_bytes(), body, &[0][..body.len() % 2]].concat()
    };
    let flag = |(kind, _): &(&[u8; 4], _)| match *kind {
        b"ICCP" => 0x20,
        b"EXIF" => 0x08,
        b"XMP " => 0x04,
        _ => 0,
    };
    let flags =
        before.iter().chain(after).map(flag).sum::<u8>() + if frames > 1 { 0x02 } else { 0 };
    let size = [WIDTH as u8 - 1, 0, 0, HEIGHT as u8 - 1, 0, 0];
    let mut image = lossless_webp(COLOURS.map(|[r, g, b]| [r, g, b, 255])).split_off(12);
    if frames > 1 {
        let frame = chunk(&(b"ANMF", &[&[0; 6][..], &size, &[100, 0, 0, 0], &image].concat()));
        image = [chunk(&(b"ANIM", &[0; 6])), frame.repeat(frames)].concat();
    }
    let header = chunk(&(b"VP8X", &[&[flags, 0, 0, 0][..], &size].concat()));
    let [before, after] = [before, after].map(|chunks| chunks.iter().flat_map(chunk).collect());
    chunk(&(b"RIFF", &[b"WEBP".to_vec(), header, before, image, after].concat()))
}

/// A TIFF directory with a camera's make, and then the orientation.
pub(crate) fn exif(orientation: u16, big_endian: bool) -> Vec<u8> {
    let short = if big_endian { u16::to_be_bytes } else { u16::to_le_bytes };
    let long = if big_endian { u32::to_be_bytes } else { u32::to_le_bytes };
    let start = [if big_endian { &b"MM"[..] } else { b"II" }, &short(42), &long(8), &short(2)];
    let make = [&short(0x010f)[..], &short(2), &long(4), b"Cam\0"];
    let turn = [&short(0x0112)[..], &short(3), &long(1), &short(orientation), &[0; 6]];
    [start.concat(), make.concat(), turn.concat()].concat()
}
