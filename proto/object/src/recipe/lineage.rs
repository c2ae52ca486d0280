//! What a copy shows, and so which recipes can be made from it.

use std::{fmt, str::FromStr};

use super::{
    encoding::Encoding,
    geometry::{Size, Turn, Window},
    layout::{Layout, LayoutError},
    original::{Findings, Original},
    settings::{Effects, Recipe},
    values::{BadValue, Colour, number, parts},
};

/// A source is at most this many steps from the origin's bytes. Lossless ones count too, since each
/// resampling softens the picture.
const OLDEST_SOURCE: u8 = 2;
/// A lossy source of this quality will do for any other. Below it, a source must match the version.
const GOOD_QUALITY: u8 = 75;
/// Halving does not hide the artefacts of less.
const LEAST_QUALITY: u8 = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lineage {
    pub original: Original,
    pub findings: Findings,
    /// Of the upright original.
    pub window: Window,
    /// The copy's own.
    pub size: Size,
    pub encoding: Encoding,
    /// How often it has been made from another copy: 0 for the original.
    pub steps: u8,
    /// The lowest of the lossy encodings since the origin's bytes, if there were any.
    pub quality: Option<u8>,
    /// It is the window scaled down, upright, with no effect, border or mark.
    pub plain: bool,
    /// The original's transparency has been laid on white.
    pub flattened: bool,
}

impl Lineage {
    pub fn of_original(original: Original) -> Self {
        Self {
            original,
            findings: Findings::default(),
            window: Window::whole(original.size),
            size: original.size,
            encoding: original.encoding,
            steps: 0,
            quality: None,
            plain: true,
            flattened: false,
        }
    }

    pub fn is_original(&self) -> bool {
        self.steps == 0
    }

    /// Whether anything at all may be derived from it.
    pub fn is_source(&self) -> bool {
        self.is_original()
            || (self.plain && self.steps <= OLDEST_SOURCE && self.encoding.can_be_decoded())
    }

    /// The lineage rule: whether `recipe` made from this copy is the picture that the original gives.
    /// The original yields everything, if only an error.
    pub fn can_yield(&self, recipe: &Recipe) -> bool {
        self.is_original()
            || (self.is_source()
                && recipe.encoding != Encoding::Json
                && recipe.layout(&self.original, &self.findings).is_ok_and(|layout| {
                    self.window.covers(layout.window)
                        && self.has_the_detail(&layout, recipe)
                        && self.has_the_alpha(&layout, recipe)
                }))
    }

    fn has_the_detail(&self, layout: &Layout, recipe: &Recipe) -> bool {
        let (wanted, seen) = (layout.turn.size(layout.scaled), layout.window.size);
        let held = |side: u32, window: u32, seen: u32| {
            f64::from(side) * f64::from(seen) / f64::from(window.max(1))
        };
        let across = held(self.size.width, self.window.size.width, seen.width);
        let down = held(self.size.height, self.window.size.height, seen.height);
        let (width, height) = (f64::from(wanted.width), f64::from(wanted.height));
        let Some(quality) = self.quality else {
            return self.size == self.window.size || (across >= width && down >= height);
        };
        // One side follows from the other by rounding, which may cost it a pixel.
        let spare = [across - 2.0 * width, down - 2.0 * height].map(f64::round);
        spare[0].min(spare[1]) >= -1.0
            && spare[0].max(spare[1]) >= 0.0
            && quality >= recipe.quality.clamp(LEAST_QUALITY, GOOD_QUALITY)
    }

    fn has_the_alpha(&self, layout: &Layout, recipe: &Recipe) -> bool {
        !self.flattened
            || (self.encoding_of(recipe, layout.canvas).flattens()
                && recipe.background.is_none()
                && recipe.effects == Effects::default())
    }

    /// A version that is too long for its format falls back on the original's, and then on PNG.
    fn encoding_of(&self, recipe: &Recipe, size: Size) -> Encoding {
        let usable = |encoding: &Encoding| *encoding != Encoding::Source && encoding.holds(size);
        [recipe.encoding, self.original.encoding].into_iter().find(usable).unwrap_or(Encoding::Png)
    }

    /// The lineage of `recipe` made from this copy, whether or not it [can](Self::can_yield) be.
    pub fn then(&self, recipe: &Recipe) -> Result<Self, LayoutError> {
        let layout = recipe.layout(&self.original, &self.findings)?;
        let (encoding, alpha) = (self.encoding_of(recipe, layout.canvas), self.original.alpha);
        let own_quality = encoding.is_lossy().then_some(recipe.quality);
        let on_white = recipe.background == Some(Colour::WHITE);
        Ok(Self {
            window: layout.window,
            size: layout.canvas,
            encoding,
            steps: self.steps.saturating_add(1),
            quality: self.quality.into_iter().chain(own_quality).min(),
            plain: self.plain
                && layout.turn == Turn::NONE
                && layout.canvas == layout.scaled
                && layout.scaled.fits_in(layout.window.size)
                && recipe.effects == Effects::default()
                && recipe.watermark.is_none()
                && (recipe.background.is_none() || on_white || !alpha),
            flattened: self.flattened || (alpha && (on_white || encoding.flattens())),
            ..*self
        })
    }
}

/// One word, with `-` for what is absent. Copies on disk have it, so fields may only be appended.
impl fmt::Display for Lineage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn or_dash(f: &mut fmt::Formatter<'_>, value: Option<impl fmt::Display>) -> fmt::Result {
            match value {
                Some(value) => write!(f, "/{value}"),
                None => f.write_str("/-"),
            }
        }
        let Self { original, window, size, encoding, steps, .. } = self;
        let (plain, flattened) = (u8::from(self.plain), u8::from(self.flattened));
        write!(f, "{original}/{window}/{size}/{encoding}/{steps}/{plain}{flattened}")?;
        or_dash(f, self.quality)?;
        or_dash(f, self.findings.focus)?;
        or_dash(f, self.findings.trimmed.map(|(trim, left)| format!("{trim}@{left}")))
    }
}

impl FromStr for Lineage {
    type Err = BadValue;

    fn from_str(text: &str) -> Result<Self, BadValue> {
        let mut fields = text.split('/');
        let mut next = || fields.next().ok_or(BadValue("more fields in a lineage"));
        let given = |field| Some(field).filter(|&field| field != "-");
        let (original, window, size) = (next()?.parse()?, next()?.parse()?, next()?.parse()?);
        let (encoding, steps, flags) = (next()?.parse()?, number(next()?)?, next()?);
        let quality = given(next()?).map(number).transpose()?;
        let focus = given(next()?).map(str::parse).transpose()?;
        let trimmed = given(next()?)
            .map(|field| parts(field, '@').and_then(|[it, left]| Ok((it.parse()?, left.parse()?))));
        Ok(Self {
            original,
            findings: Findings { focus, trimmed: trimmed.transpose()? },
            window,
            size,
            encoding,
            steps,
            quality,
            plain: flags.starts_with('1'),
            flattened: flags.ends_with('1'),
        })
    }
}
