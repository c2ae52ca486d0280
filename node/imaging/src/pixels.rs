//! Decoded pixels, eight bits a channel.

use crate::Size;
use crate::geometry::Orientation;

/// The channels of a pixel. Alpha comes last and is not premultiplied.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Layout {
    Grey,
    GreyAlpha,
    Rgb,
    Rgba,
    /// As in JPEG: BT.601, full range. Photographs stay in it from decoder to encoder.
    YCbCr,
    /// Amounts of ink: 0 is none.
    Cmyk,
}

impl Layout {
    pub(crate) fn channels(self) -> usize {
        match self {
            Self::Grey => 1,
            Self::GreyAlpha => 2,
            Self::Rgb | Self::YCbCr => 3,
            Self::Rgba | Self::Cmyk => 4,
        }
    }

    pub(crate) fn has_alpha(self) -> bool {
        matches!(self, Self::GreyAlpha | Self::Rgba)
    }
}

/// Rows of pixels, top first, with nothing between them.
#[derive(Debug)]
pub(crate) struct Pixels {
    pub size: Size,
    pub layout: Layout,
    pub data: Vec<u8>,
}

impl Pixels {
    pub(crate) fn zeroed(size: Size, layout: Layout) -> Self {
        Self { size, layout, data: vec![0; size.pixels() as usize * layout.channels()] }
    }

    pub(crate) fn row_bytes(&self) -> usize {
        self.size.width as usize * self.layout.channels()
    }

    /// The same picture the right way up.
    pub(crate) fn upright(self, orientation: Orientation) -> Self {
        if orientation == Orientation::default() {
            return self;
        }
        let data = match self.layout.channels() {
            1 => turn::<1>(&self, orientation),
            2 => turn::<2>(&self, orientation),
            3 => turn::<3>(&self, orientation),
            _ => turn::<4>(&self, orientation),
        };
        Self { size: orientation.turn(self.size), layout: self.layout, data }
    }

    /// Weighs each colour by its alpha.
    pub(crate) fn premultiply(&mut self) {
        self.map_translucent(multiply);
    }

    pub(crate) fn unpremultiply(&mut self) {
        self.map_translucent(|colour, alpha| {
            let (colour, alpha) = (u32::from(colour), u32::from(alpha));
            (colour * 255 + alpha / 2).checked_div(alpha).unwrap_or(0).min(255) as u8
        });
    }

    fn map_translucent(&mut self, map: impl Fn(u8, u8) -> u8) {
        if self.layout.has_alpha() {
            for pixel in self.data.chunks_exact_mut(self.layout.channels()) {
                if let [colours @ .., alpha @ 0..=254] = pixel {
                    colours.iter_mut().for_each(|colour| *colour = map(*colour, *alpha));
                }
            }
        }
    }

    /// The same picture on white paper, without alpha.
    pub(crate) fn on_white(mut self) -> Self {
        let layout = match self.layout {
            Layout::GreyAlpha => Layout::Grey,
            Layout::Rgba => Layout::Rgb,
            _ => return self,
        };
        let colours = layout.channels();
        let count = self.size.pixels() as usize;
        for pixel in 0..count {
            let from = pixel * (colours + 1);
            let alpha = self.data[from + colours];
            for channel in 0..colours {
                self.data[pixel * colours + channel] =
                    255 - multiply(255 - self.data[from + channel], alpha);
            }
        }
        self.data.truncate(count * colours);
        Self { layout, ..self }
    }

    /// Drops an alpha channel that hides nothing, as in most screenshots.
    pub(crate) fn without_idle_alpha(self) -> Self {
        let channels = self.layout.channels();
        let idle = self.layout.has_alpha()
            && self.data.chunks_exact(channels).all(|pixel| pixel[channels - 1] == 255);
        if idle { self.on_white() } else { self }
    }

    /// The same picture in YCbCr, if it is in RGB.
    pub(crate) fn in_ycbcr(mut self) -> Self {
        if self.layout == Layout::Rgb {
            self.data.as_chunks_mut().0.iter_mut().for_each(|pixel| *pixel = ycbcr_of_rgb(*pixel));
            self.layout = Layout::YCbCr;
        }
        self
    }

    /// The same picture in red, green and blue, with any alpha.
    pub(crate) fn in_rgb(self) -> Self {
        let (layout, data) = match self.layout {
            Layout::Grey => (Layout::Rgb, self.data.iter().flat_map(|&grey| [grey; 3]).collect()),
            Layout::YCbCr => {
                let pixels: Vec<_> = self.data.as_chunks().0.iter().map(rgb_of_ycbcr).collect();
                (Layout::Rgb, pixels.into_flattened())
            }
            Layout::GreyAlpha => {
                let pixels = self.data.as_chunks().0.iter();
                (
                    Layout::Rgba,
                    pixels.flat_map(|&[grey, alpha]| [grey, grey, grey, alpha]).collect(),
                )
            }
            _ => return self,
        };
        Self { size: self.size, layout, data }
    }
}

/// The product of two fractions of 255, rounded.
pub(crate) fn multiply(a: u8, b: u8) -> u8 {
    ((u16::from(a) * u16::from(b) + 127) / 255) as u8
}

/// JFIF's equations, in 16-bit fixed point.
fn rgb_of_ycbcr(&[luma, blue, red]: &[u8; 3]) -> [u8; 3] {
    let (blue, red) = (i32::from(blue) - 128, i32::from(red) - 128);
    let channel = |offset: i32| (i32::from(luma) + ((offset + 32_768) >> 16)).clamp(0, 255) as u8;
    [channel(91_881 * red), channel(-22_554 * blue - 46_802 * red), channel(116_130 * blue)]
}

fn ycbcr_of_rgb([red, green, blue]: [u8; 3]) -> [u8; 3] {
    let (luma, blue, red) = jpeg_encoder::rgb_to_ycbcr(red, green, blue);
    [luma, blue, red]
}

fn turn<const N: usize>(stored: &Pixels, orientation: Orientation) -> Vec<u8> {
    let (width, height) = (stored.size.width as usize, stored.size.height as usize);
    let mut upright = vec![[0; N]; width * height];
    for (y, row) in stored.data.as_chunks().0.chunks_exact(width).enumerate() {
        let y = if orientation.mirror_y { height - 1 - y } else { y };
        for (x, pixel) in row.iter().enumerate() {
            let x = if orientation.mirror_x { width - 1 - x } else { x };
            upright[if orientation.transpose { x * height + y } else { y * width + x }] = *pixel;
        }
    }
    upright.into_flattened()
}
