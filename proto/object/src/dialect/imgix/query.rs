//! A query taken apart: imgix's parameters by name, and the rest as they were sent.

use std::{borrow::Cow, fmt::Display, ops::RangeInclusive};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use percent_encoding::percent_decode_str;

use super::names::{Meaning, Name, meaning};
use crate::{
    Colour, Ratio,
    dialect::{Refusal, css_colour, reading::quoted},
};

/// One `name=value` of a query.
pub(super) struct Pair<'a> {
    pub(super) sent: &'a str,
    /// Decoded, and with its `64` if it has one.
    pub(super) name: Cow<'a, str>,
    pub(super) encoded_value: &'a str,
    pub(super) meaning: Meaning,
}

pub(super) fn pairs(query: &str) -> impl Iterator<Item = Pair<'_>> {
    query.split('&').filter(|sent| !sent.is_empty()).map(|sent| {
        let (name, encoded_value) = sent.split_once('=').unwrap_or((sent, ""));
        let name = percent_decode_str(name).decode_utf8_lossy();
        let meaning = meaning(name.strip_suffix("64").unwrap_or(&name));
        Pair { sent, name, encoded_value, meaning }
    })
}

impl<'a> Pair<'a> {
    fn into_value(self) -> Result<Value<'a>, Refusal> {
        let mut text = match self.encoded_value {
            spaced if spaced.contains('+') => percent_decode_str(&spaced.replace('+', " "))
                .decode_utf8_lossy()
                .into_owned()
                .into(),
            encoded => percent_decode_str(encoded).decode_utf8_lossy(),
        };
        if self.name.ends_with("64") {
            let bytes = URL_SAFE_NO_PAD.decode(text.trim_end_matches('=')).ok();
            let decoded = bytes.and_then(|bytes| String::from_utf8(bytes).ok());
            let fault = || Refusal::of_parameter(&self.name, "must be text in base64url");
            text = decoded.ok_or_else(fault)?.into();
        }
        Ok(Value { name: self.name, text })
    }
}

/// The parameters that are obeyed, in the order sent.
pub(super) struct Parameters<'a>(Vec<(Name, Value<'a>)>);

impl<'a> Parameters<'a> {
    pub(super) fn new(query: &'a str) -> Result<Self, Refusal> {
        let unsupported = |name: &str| Refusal::of_parameter(name, "is not supported");
        let mut obeyed = Vec::new();
        for pair in pairs(query) {
            match pair.meaning {
                Meaning::Obeyed(name) => obeyed.push((name, pair.into_value()?)),
                Meaning::Refused => return Err(unsupported(&pair.name)),
                Meaning::RefusedIfOn => {
                    let value = pair.into_value()?;
                    if value.switch() != Ok(false) {
                        return Err(unsupported(&value.name));
                    }
                }
                Meaning::Unknown if pair.name == "as" => {
                    let fault = "names a version, and cannot be part of an imgix URL";
                    return Err(Refusal::of_parameter("as", fault));
                }
                Meaning::Ignored | Meaning::Unknown => {}
            }
        }
        Ok(Self(obeyed))
    }

    pub(super) fn all(&self, name: Name) -> impl DoubleEndedIterator<Item = &Value<'a>> {
        self.0.iter().filter(move |(given, _)| *given == name).map(|(_, value)| value)
    }

    /// Of a repeated parameter, the last.
    pub(super) fn get(&self, name: Name) -> Option<&Value<'a>> {
        self.all(name).next_back()
    }

    pub(super) fn read<T>(
        &self,
        name: Name,
        read: impl FnOnce(&Value<'a>) -> Result<T, Refusal>,
    ) -> Result<Option<T>, Refusal> {
        self.get(name).map(read).transpose()
    }

    pub(super) fn number(
        &self,
        name: Name,
        range: RangeInclusive<f64>,
    ) -> Result<Option<f64>, Refusal> {
        self.read(name, |value| value.number(range))
    }

    pub(super) fn ratio(
        &self,
        name: Name,
        range: RangeInclusive<f64>,
    ) -> Result<Option<Ratio>, Refusal> {
        Ok(self.number(name, range)?.and_then(Ratio::new))
    }
}

/// A decoded value, with the name that the client used for it.
pub(super) struct Value<'a> {
    name: Cow<'a, str>,
    pub(super) text: Cow<'a, str>,
}

impl Value<'_> {
    pub(super) fn refuse(&self, fault: impl Display) -> Refusal {
        Refusal::of_parameter(&self.name, fault)
    }

    pub(super) fn must_be(&self, expected: impl Display) -> Refusal {
        self.refuse(format_args!("must be {expected}, not \"{}\"", quoted(&self.text)))
    }

    pub(super) fn number(&self, range: RangeInclusive<f64>) -> Result<f64, Refusal> {
        number(&self.text).filter(|number| range.contains(number)).ok_or_else(|| {
            self.must_be(format_args!("a number from {} to {}", range.start(), range.end()))
        })
    }

    /// As in CSS, but with the alpha first.
    pub(super) fn colour(&self) -> Result<Colour, Refusal> {
        let digits = self.text.strip_prefix('#').unwrap_or(&self.text);
        let has_alpha =
            matches!(digits.len(), 4 | 8) && digits.bytes().all(|b| b.is_ascii_hexdigit());
        let mut colour =
            css_colour(&self.text).ok_or_else(|| self.must_be("a colour like ff8800"))?;
        colour.0.rotate_left(has_alpha.into());
        Ok(colour)
    }

    pub(super) fn switch(&self) -> Result<bool, Refusal> {
        self.one_of(&[("1", true), ("true", true), ("0", false), ("false", false)])
    }

    pub(super) fn one_of<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, Refusal> {
        self.choose(&self.text, choices)
    }

    /// The same for each item of a list with commas.
    pub(super) fn some_of<T: Copy>(&self, choices: &[(&str, T)]) -> Result<Vec<T>, Refusal> {
        self.text.split(',').map(|word| self.choose(word, choices)).collect()
    }

    fn choose<T: Copy>(&self, word: &str, choices: &[(&str, T)]) -> Result<T, Refusal> {
        let found = choices.iter().find(|(known, _)| known.eq_ignore_ascii_case(word.trim()));
        found.map(|&(_, choice)| choice).ok_or_else(|| {
            let known: Vec<_> = choices.iter().map(|&(known, _)| known).collect();
            self.must_be(format_args!("one of {}", known.join(", ")))
        })
    }
}

pub(super) fn number(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|number: &f64| number.is_finite())
}
