//! Values that may be written in several ways, read with errors that name their key.

use std::{fmt::Display, ops::RangeInclusive};

use enroute_object::{Colour, Point, Ratio, dialect::css_colour};
use toml::Value;

use crate::{error::Fault, syntax::Loose};

const COMPASS: [(&str, (f64, f64)); 10] = [
    ("centre", (0.5, 0.5)),
    ("center", (0.5, 0.5)),
    ("north", (0.5, 0.0)),
    ("north-east", (1.0, 0.0)),
    ("east", (1.0, 0.5)),
    ("south-east", (1.0, 1.0)),
    ("south", (0.5, 1.0)),
    ("south-west", (0.0, 1.0)),
    ("west", (0.0, 0.5)),
    ("north-west", (0.0, 0.0)),
];
pub(super) const A_POINT: &str =
    "\"centre\", a side or corner like \"north\" or \"south-east\", or shares like [0.5, 0.3]";

/// A key that may be absent.
#[derive(Clone, Copy)]
pub(super) struct Key<'a>(pub(super) &'static str, pub(super) &'a Option<Loose>);

impl Key<'_> {
    pub(super) fn read<T>(
        self,
        expected: impl Display,
        read: impl FnOnce(&Value) -> Option<T>,
    ) -> Result<Option<T>, Fault> {
        let Self(key, Some(value)) = self else { return Ok(None) };
        let fault = || Fault::at(value, format!("`{key}` takes {expected}"));
        read(value.get_ref()).ok_or_else(fault).map(Some)
    }

    pub(super) fn number(self, range: RangeInclusive<f64>) -> Result<Option<f64>, Fault> {
        let expected =
            format!("a number from {} to {}, without quotes", range.start(), range.end());
        self.read(expected, |value| number(value).filter(|number| range.contains(number)))
    }

    pub(super) fn ratio(self, range: RangeInclusive<Ratio>) -> Result<Option<Ratio>, Fault> {
        Ok(self.number(range.start().get()..=range.end().get())?.and_then(Ratio::new))
    }

    pub(super) fn whole<T>(self, range: RangeInclusive<T>) -> Result<Option<T>, Fault>
    where
        T: TryFrom<i64> + PartialOrd + Display,
    {
        let (least, most) = (range.start(), range.end());
        let expected = format!("a whole number from {least} to {most}, without quotes or a unit");
        self.read(expected, |value| whole(value).filter(|number| range.contains(number)))
    }

    pub(super) fn switch(self) -> Result<Option<bool>, Fault> {
        self.read("true or false, without quotes", Value::as_bool)
    }

    pub(super) fn one_of<T: Copy>(self, choices: &[(&str, T)]) -> Result<Option<T>, Fault> {
        let names: Vec<_> = choices.iter().map(|&(name, _)| name).collect();
        self.read(format!("one of {}", names.join(", ")), |value| word(value, choices))
    }

    pub(super) fn colour(self) -> Result<Option<Colour>, Fault> {
        self.read("a colour like \"#ff8800\", \"#ff880080\" or \"white\"", colour)
    }
}

pub(super) fn number(value: &Value) -> Option<f64> {
    value.as_float().or(value.as_integer().map(|whole| whole as f64))
}

pub(super) fn whole<T: TryFrom<i64>>(value: &Value) -> Option<T> {
    value.as_integer()?.try_into().ok()
}

/// In any letter case, and with any hyphens, underscores or spaces.
pub(super) fn word<T: Copy>(value: &Value, choices: &[(&str, T)]) -> Option<T> {
    let letters = |word: &str| word.replace(['-', '_', ' '], "").to_ascii_lowercase();
    let given = letters(value.as_str()?);
    choices.iter().find(|(known, _)| letters(known) == given).map(|&(_, choice)| choice)
}

pub(super) fn colour(value: &Value) -> Option<Colour> {
    css_colour(value.as_str()?.trim())
}

pub(super) fn point(value: &Value) -> Option<Point> {
    let (x, y) = match value.as_array().map(Vec::as_slice) {
        Some([x, y]) => (number(x)?, number(y)?),
        _ => word(value, &COMPASS)?,
    };
    Point::new(x, y)
}
