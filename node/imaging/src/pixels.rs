//! Decoded pixels, eight bits a channel.

use enroute_object::Window;

use crate::Size;
use crate::vector::vectorised;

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
#[derive(Debug, Clone)]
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

    /// The part of each row that lies in `window`.
    pub(crate) fn rows_mut(&mut self, window: Window) -> impl Iterator<Item = &mut [u8]> {
        let (channels, row_bytes) = (self.layout.channels(), self.row_bytes());
        let rows = self.data.chunks_exact_mut(row_bytes).skip(window.y as usize);
        rows.take(window.size.height as usize).map(move |row| {
            &mut row[window.x as usize * channels..window.right() as usize * channels]
        })
    }

    /// A picture in `layout`, with what `convert` makes of each pixel.
    #[inline(always)]
    pub(crate) fn map<const FROM: usize, const TO: usize>(
        &self,
        layout: Layout,
        convert: impl Fn([u8; FROM]) -> [u8; TO],
    ) -> Self {
        assert_eq!((FROM, TO), (self.layout.channels(), layout.channels()));
        let mut mapped = Self::zeroed(self.size, layout);
        let (from, to) = (self.data.as_chunks().0, mapped.data.as_chunks_mut().0);
        vectorised(
            #[inline(always)]
            || to.iter_mut().zip(from).for_each(|(to, from)| *to = convert(*from)),
        );
        mapped
    }

    /// Changes each pixel where it is, or with an `N` of 1 each channel.
    #[inline(always)]
    pub(crate) fn change<const N: usize>(&mut self, change: impl Fn([u8; N]) -> [u8; N]) {
        assert!(N == 1 || N == self.layout.channels());
        // The compiler vectorises a loop only if it reads one place and writes another.
        let mut before = [[0; N]; 256];
        let runs = self.data.as_chunks_mut().0.chunks_mut(before.len());
        vectorised(
            #[inline(always)]
            || {
                for run in runs {
                    before[..run.len()].copy_from_slice(run);
                    run.iter_mut().zip(&before).for_each(|(to, from)| *to = change(*from));
                }
            },
        );
    }

    /// Runs `mix` on colours that are weighed by their alpha. Otherwise the colour of invisible
    /// pixels would bleed into their neighbours.
    pub(crate) fn premultiplied(mut self, mix: impl FnOnce(&Self) -> Self) -> Self {
        self.premultiply();
        let mut mixed = mix(&self);
        mixed.unpremultiply();
        mixed
    }

    pub(crate) fn premultiply(&mut self) {
        match self.layout {
            Layout::GreyAlpha => self.change(|[grey, alpha]| [multiply(grey, alpha), alpha]),
            Layout::Rgba => self.change(|[r, g, b, alpha]| {
                [multiply(r, alpha), multiply(g, alpha), multiply(b, alpha), alpha]
            }),
            _ => {}
        }
    }

    fn unpremultiply(&mut self) {
        if self.layout.has_alpha() {
            for pixel in self.data.chunks_exact_mut(self.layout.channels()) {
                if let [colours @ .., alpha @ 0..=254] = pixel {
                    colours.iter_mut().for_each(|colour| *colour = divide(*colour, *alpha));
                }
            }
        }
    }

    /// The same picture on white paper, without alpha.
    pub(crate) fn on_white(self) -> Self {
        self.on([255; 3])
    }

    /// The same picture on paper of this red, green and blue, without alpha.
    pub(crate) fn on(self, paper: [u8; 3]) -> Self {
        let [red, green, blue] = paper;
        match self.layout {
            Layout::GreyAlpha if paper == [red; 3] => {
                self.map(Layout::Grey, |[grey, alpha]| [mix(grey, red, alpha)])
            }
            Layout::GreyAlpha => self.in_rgb().on(paper),
            Layout::Rgba => self.map(Layout::Rgb, |[r, g, b, alpha]| {
                [mix(r, red, alpha), mix(g, green, alpha), mix(b, blue, alpha)]
            }),
            _ => self,
        }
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
            self.change(ycbcr_of_rgb);
            self.layout = Layout::YCbCr;
        }
        self
    }

    /// The same picture in red, green and blue, with any alpha.
    pub(crate) fn in_rgb(self) -> Self {
        match self.layout {
            Layout::Grey => self.map(Layout::Rgb, |[grey]| [grey; 3]),
            Layout::YCbCr => self.map(Layout::Rgb, rgb_of_ycbcr),
            Layout::GreyAlpha => self.map(Layout::Rgba, |[grey, alpha]| [grey, grey, grey, alpha]),
            _ => self,
        }
    }

    /// The same picture in red, green, blue and alpha.
    pub(crate) fn in_rgba(self) -> Self {
        match self.in_rgb() {
            rgb if rgb.layout == Layout::Rgb => rgb.map(Layout::Rgba, |[r, g, b]| [r, g, b, 255]),
            rgba => rgba,
        }
    }
}

/// The product of two fractions of 255, rounded.
#[inline(always)]
pub(crate) fn multiply(a: u8, b: u8) -> u8 {
    ((u16::from(a) * u16::from(b) + 127) / 255) as u8
}

fn divide(colour: u8, alpha: u8) -> u8 {
    let (colour, alpha) = (u32::from(colour), u32::from(alpha));
    (colour * 255 + alpha / 2).checked_div(alpha).unwrap_or(0).min(255) as u8
}

/// `alpha` 255ths of `top`, and the rest of `under`.
#[inline(always)]
pub(crate) fn mix(top: u8, under: u8, alpha: u8) -> u8 {
    let alpha = u16::from(alpha);
    ((u16::from(top) * alpha + u16::from(under) * (255 - alpha) + 127) / 255) as u8
}

/// What shows where `top` lies on `under`, both in RGBA.
#[inline(always)]
pub(crate) fn over(top: [u8; 4], under: [u8; 4]) -> [u8; 4] {
    let alpha = top[3] + multiply(under[3], 255 - top[3]);
    let share = divide(top[3], alpha);
    let [r, g, b] = [0, 1, 2].map(|channel| mix(top[channel], under[channel], share));
    [r, g, b, alpha]
}

/// JFIF's equations, in 16-bit fixed point.
#[inline(always)]
fn rgb_of_ycbcr([luma, blue, red]: [u8; 3]) -> [u8; 3] {
    let (blue, red) = (i32::from(blue) - 128, i32::from(red) - 128);
    let channel = |offset: i32| (i32::from(luma) + ((offset + 32_768) >> 16)).clamp(0, 255) as u8;
    [channel(91_881 * red), channel(-22_554 * blue - 46_802 * red), channel(116_130 * blue)]
}

#[inline(always)]
pub(crate) fn ycbcr_of_rgb([red, green, blue]: [u8; 3]) -> [u8; 3] {
    let (luma, blue, red) = jpeg_encoder::rgb_to_ycbcr(red, green, blue);
    [luma, blue, red]
}
