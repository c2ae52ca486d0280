//! Reads checked values out of JSON. An error gathers its field's path on the way out.

use std::fmt;

use serde_json::{Map, Value};

use crate::model::Transcode;

/// The most that a number may be. Sums of products of three such numbers stay finite.
const LARGEST: f64 = 1e90;

/// What is wrong with a problem, and in which field.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct ProblemError {
    /// Such as `objects[2].demand[0]`; empty for the problem as a whole.
    field: String,
    fault: String,
}

impl fmt::Display for ProblemError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.field.as_str() {
            "" => write!(formatter, "the problem {}", self.fault),
            field => write!(formatter, "`{}` {}", field.escape_debug(), self.fault),
        }
    }
}

impl ProblemError {
    pub(super) fn new(fault: impl Into<String>) -> Self {
        Self { field: String::new(), fault: fault.into() }
    }

    /// A solver's refusal, laid at the field that the user can change.
    pub(super) fn refused(key: &str, reason: impl fmt::Display) -> Self {
        Self::new(format!("is refused: {reason}")).under(key)
    }

    pub(super) fn under(mut self, name: &str) -> Self {
        let joint = if self.field.is_empty() || self.field.starts_with('[') { "" } else { "." };
        self.field = format!("{name}{joint}{}", self.field);
        self
    }

    pub(super) fn at(self, index: usize) -> Self {
        self.under(&format!("[{index}]"))
    }

    pub(super) fn expected(what: &str, found: &Value) -> Self {
        let found = match found {
            Value::Array(_) => "a list".to_owned(),
            Value::Object(_) => "an object".to_owned(),
            Value::String(text) => {
                format!("the text {:?}", text.chars().take(40).collect::<String>())
            }
            other => other.to_string(),
        };
        Self::new(format!("must be {what}, not {found}"))
    }
}

pub(super) type Checked<T> = Result<T, ProblemError>;

pub(super) fn parse(json: &str) -> Checked<Value> {
    let json = json.trim_start_matches('\u{feff}');
    if json.trim().is_empty() {
        return Err(ProblemError::new("is empty: it must be a JSON object with a `kind`"));
    }
    // Keeping track of the path slows reading, so it is done only to place an error.
    serde_json::from_str(json).or_else(|_| parse_with_path(json))
}

fn parse_with_path(json: &str) -> Checked<Value> {
    let mut reader = serde_json::Deserializer::from_str(json);
    let value = serde_path_to_error::deserialize(&mut reader).map_err(|error| {
        let path = error.path().to_string();
        let field = path.trim_end_matches(['.', '?']).to_owned();
        // NaN and Infinity are no JSON, though some programs write them.
        let or_number = if field.is_empty() { "" } else { ", or not a finite number" };
        ProblemError { field, fault: format!("is not valid JSON{or_number}: {}", error.inner()) }
    })?;
    reader
        .end()
        .map_err(|error| ProblemError::new(format!("must be the only one in its file: {error}")))?;
    Ok(value)
}

/// The keys of one JSON object.
pub(super) struct Fields<'a>(&'a Map<String, Value>);

impl<'a> Fields<'a> {
    pub(super) fn of(value: &'a Value) -> Checked<Self> {
        value.as_object().map(Self).ok_or_else(|| ProblemError::expected("a JSON object", value))
    }

    pub(super) fn allow_only(&self, known: &[&str]) -> Checked<()> {
        match self.0.keys().find(|key| !known.contains(&key.as_str())) {
            Some(key) => Err(ProblemError::new(format!(
                "is not a known key; these are: {}",
                known.join(", ")
            ))
            .under(key)),
            None => Ok(()),
        }
    }

    pub(super) fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Value) -> Checked<T>,
    ) -> Checked<Option<T>> {
        self.0.get(key).map(read).transpose().map_err(|error| error.under(key))
    }

    pub(super) fn required<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Value) -> Checked<T>,
    ) -> Checked<T> {
        self.optional(key, read)?.ok_or_else(|| ProblemError::new("is missing").under(key))
    }
}

/// One of `choices`, by its name in any case.
pub(super) fn choice<T: Copy>(value: &Value, choices: &[(&str, T)]) -> Checked<T> {
    let written = value.as_str().unwrap_or_default().trim();
    let chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(written));
    chosen.map(|&(_, chosen)| chosen).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().map(|&(name, _)| name).collect();
        ProblemError::expected(&format!("one of {}", names.join(", ")), value)
    })
}

/// A number from zero to `most`.
pub(super) fn number_up_to(value: &Value, most: f64) -> Checked<f64> {
    match value.as_f64() {
        // `abs` turns -0.0, which passes the comparison, into 0.
        Some(number) if (0.0..=most).contains(&number) => Ok(number.abs()),
        Some(number) if number > most => {
            Err(ProblemError::expected(&format!("at most {most:?}"), value))
        }
        _ => Err(ProblemError::expected("a number that is not negative", value)),
    }
}

pub(super) fn number(value: &Value) -> Checked<f64> {
    number_up_to(value, LARGEST)
}

/// A whole number; one too large for the type comes out as its largest.
pub(super) fn whole(value: &Value) -> Checked<u64> {
    let written_as_a_float =
        || value.as_f64().filter(|number| *number >= 0.0 && number.fract() == 0.0);
    let whole = value.as_u64().or_else(|| written_as_a_float().map(|number| number as u64));
    whole.ok_or_else(|| ProblemError::expected("a whole number that is not negative", value))
}

/// A whole number below `end`; `what` describes those.
pub(super) fn index(value: &Value, end: usize, what: &str) -> Checked<usize> {
    let index = whole(value).ok().filter(|&index| index < end as u64);
    index.map(|index| index as usize).ok_or_else(|| ProblemError::expected(what, value))
}

pub(super) fn nullable<T>(
    value: &Value,
    read: impl FnOnce(&Value) -> Checked<T>,
) -> Checked<Option<T>> {
    (!value.is_null()).then(|| read(value)).transpose()
}

/// A list of any length. `read` takes each entry's index too.
pub(super) fn list<T>(
    value: &Value,
    read: impl Fn(usize, &Value) -> Checked<T>,
) -> Checked<Vec<T>> {
    let entries = value.as_array().ok_or_else(|| ProblemError::expected("a list", value))?;
    let mut checked = Vec::with_capacity(entries.len());
    for (at, entry) in entries.iter().enumerate() {
        checked.push(read(at, entry).map_err(|error| error.at(at))?);
    }
    Ok(checked)
}

pub(super) fn non_empty<T>(
    value: &Value,
    read: impl Fn(usize, &Value) -> Checked<T>,
) -> Checked<Vec<T>> {
    let entries = list(value, read)?;
    if entries.is_empty() {
        return Err(ProblemError::new("must not be empty"));
    }
    Ok(entries)
}

/// A list with one entry for each of `count` things, which are `unit`s.
pub(super) fn one_per<T>(
    value: &Value,
    unit: &str,
    count: usize,
    read: impl Fn(&Value) -> Checked<T>,
) -> Checked<Vec<T>> {
    let entries = list(value, |_, entry| read(entry))?;
    if entries.len() != count {
        return Err(ProblemError::new(format!(
            "must have one entry per {unit}: {count}, not {}",
            entries.len()
        )));
    }
    Ok(entries)
}

/// Numbers by node, then version.
pub(super) fn table(value: &Value, nodes: usize, versions: usize) -> Checked<Vec<Vec<f64>>> {
    one_per(value, "node", nodes, |row| one_per(row, "version", versions, number))
}

/// One number for a ladder, or a square matrix with `null` for impossible.
pub(super) fn transcode(value: &Value, versions: usize) -> Checked<Transcode> {
    if !value.is_array() {
        return number(value).map(Transcode::ladder);
    }
    let row = |row: &Value| one_per(row, "version", versions, |cost| nullable(cost, number));
    let rows = one_per(value, "version", versions, row)?;
    if let Some(version) = (0..versions).find(|&version| rows[version][version] != Some(0.0)) {
        return Err(ProblemError::new("must be 0: a version serves itself for nothing")
            .at(version)
            .at(version));
    }
    Ok(Transcode::matrix(versions, |source, version| {
        rows[source][version].unwrap_or(f64::INFINITY)
    }))
}
