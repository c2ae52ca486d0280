//! Transcoding, on pictures that the tests make.

mod colour;
mod damage;
mod encodings;
mod findings;
mod formats;
mod geometry;
mod make;
mod metadata;
mod recipes;
mod sources;

use enroute_imaging::{
    Image, Job, Outcome, OutputFormat, Rendered, Rendering, Target, render, transcode,
};

const FORMATS: [OutputFormat; 3] = [OutputFormat::Jpeg, OutputFormat::Png, OutputFormat::WebP];

#[track_caller]
fn version(source: &[u8], width: u32, format: Option<OutputFormat>) -> Image {
    match transcode(source, &Target { format, ..Target::new(width) }) {
        Ok(Outcome::Image(image)) => image,
        other => panic!("no {format:?} version of width {width}: {other:?}"),
    }
}

#[track_caller]
fn job(recipe: &str) -> Job<'static> {
    Job::new(recipe.parse().unwrap_or_else(|error| panic!("{recipe}: {error}")))
}

#[track_caller]
fn made(source: &[u8], job: &Job) -> Rendered {
    match render(source, job) {
        Ok(Rendering::Made(made)) => made,
        other => panic!("no version {}: {other:?}", job.recipe),
    }
}

/// Pixels as a browser would show them, read by the formats' own libraries.
struct Shown {
    width: usize,
    height: usize,
    pixels: Vec<[u8; 4]>,
}

impl Shown {
    fn of(file: &[u8]) -> Self {
        match file[0] {
            0xff => {
                let mut jpeg = mozjpeg::Decompress::new_mem(file).unwrap().rgba().unwrap();
                let pixels = jpeg.read_scanlines().unwrap();
                Self { width: jpeg.width(), height: jpeg.height(), pixels }
            }
            0x89 => Self::of_png(file),
            _ => Self::of_webp(file),
        }
    }

    fn of_png(file: &[u8]) -> Self {
        let mut decoder = png::Decoder::new(std::io::Cursor::new(file));
        decoder.set_transformations(png::Transformations::ALPHA | png::Transformations::STRIP_16);
        let mut reader = decoder.read_info().unwrap();
        let mut data = vec![0; reader.output_buffer_size().unwrap()];
        let frame = reader.next_frame(&mut data).unwrap();
        let pixels = match frame.color_type.samples() {
            2 => data.chunks(2).map(|pair| [pair[0], pair[0], pair[0], pair[1]]).collect(),
            _ => data.as_chunks().0.to_vec(),
        };
        Self { width: frame.width as usize, height: frame.height as usize, pixels }
    }

    #[allow(unsafe_code)]
    fn of_webp(file: &[u8]) -> Self {
        let (mut width, mut height) = (0, 0);
        // SAFETY: libwebp returns `width * height` pixels, or null.
        unsafe {
            let data =
                libwebp_sys::WebPDecodeRGBA(file.as_ptr(), file.len(), &mut width, &mut height);
            assert!(!data.is_null(), "not a WebP");
            let (width, height) = (width as usize, height as usize);
            let pixels = std::slice::from_raw_parts(data.cast(), width * height).to_vec();
            libwebp_sys::WebPFree(data.cast());
            Self { width, height, pixels }
        }
    }

    fn at(&self, x: usize, y: usize) -> [u8; 4] {
        self.pixels[y * self.width + x]
    }

    /// As on a grey page, where a colour counts as much as it shows.
    fn on_grey(mut self) -> Self {
        for pixel in &mut self.pixels {
            let alpha = u32::from(pixel[3]);
            *pixel =
                pixel.map(|level| ((u32::from(level) * alpha + 128 * (255 - alpha)) / 255) as u8);
            pixel[3] = 255;
        }
        self
    }

    /// The middle of each quarter, in reading order.
    fn quarters(&self) -> [[u8; 4]; 4] {
        [(1, 1), (3, 1), (1, 3), (3, 3)]
            .map(|(x, y)| self.pixels[self.height * y / 4 * self.width + self.width * x / 4])
    }

    /// Compares as many channels as `expected` has.
    #[track_caller]
    fn assert_quarters<const N: usize>(&self, expected: [[u8; N]; 4], case: impl std::fmt::Debug) {
        let seen = self.quarters();
        let near = |(a, b): (&[u8; 4], &[u8; N])| a.iter().zip(b).all(|(a, b)| a.abs_diff(*b) <= 6);
        assert!(seen.iter().zip(&expected).all(near), "{case:?}: {seen:?} is not {expected:?}");
    }

    fn psnr(&self, other: &Self) -> f64 {
        assert_eq!((self.width, self.height), (other.width, other.height));
        let pairs = self.pixels.as_flattened().iter().zip(other.pixels.as_flattened());
        let error: f64 = pairs.map(|(a, b)| f64::from(a.abs_diff(*b)).powi(2)).sum();
        10.0 * (255.0 * 255.0 * 3.0 * self.pixels.len() as f64 / error).log10()
    }
}
