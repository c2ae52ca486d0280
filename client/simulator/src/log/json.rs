//! JSON lines. Keys are looked for at any depth, since Caddy and others nest theirs.

use std::borrow::Cow;
use std::{fmt, io};

use foldhash::HashMap;
use serde::de::{DeserializeSeed, Deserializer, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::fields::{FIELDS, Field, Fields};
use super::lines::Lines;

const MOST_LINES_PER_OBJECT: usize = 256;
const MOST_KEYS_REMEMBERED: usize = 1024;
/// Puts any key at the top before every nested one.
const RANK_PER_LEVEL: usize = 100;

#[derive(Default)]
pub(super) struct Json {
    keys: HashMap<String, Option<(Field, usize)>>,
}

impl Json {
    /// Also takes an array that has one object on each line.
    pub(super) fn split<'a>(
        &mut self,
        line: &'a str,
        fields: &mut Fields<'a>,
    ) -> Result<bool, String> {
        let object = line.trim().trim_start_matches('[').trim_end_matches([']', ',']);
        if object.is_empty() {
            return Ok(false);
        }
        let mut found = Found { json: self, fields, ranks: [usize::MAX; FIELDS] };
        let mut parser = serde_json::Deserializer::from_str(object);
        let parsed = Value { found: &mut found, depth: 0 }
            .deserialize(&mut parser)
            .and_then(|_| parser.end());
        parsed.map_err(|error| {
            format!("it is not one JSON object, from column {}", error.column())
        })?;
        Ok(true)
    }

    fn field(&mut self, key: &str) -> Option<(Field, usize)> {
        if let Some(&known) = self.keys.get(key) {
            return known;
        }
        // As a table's column, `host` is the client, after the Common Log Format. In JSON it is the
        // site.
        let is_host = key.eq_ignore_ascii_case("host");
        let field = if is_host { Some((Field::Host, 0)) } else { Field::named(key) };
        if self.keys.len() < MOST_KEYS_REMEMBERED {
            self.keys.insert(key.to_owned(), field);
        }
        field
    }
}

/// Whether `line` begins an object that is laid out over several, as `jq` prints them.
pub(super) fn opens_object(line: &str) -> bool {
    line.trim().trim_start_matches(['[', ' ']) == "{"
}

/// Joins the lines of such an object.
pub(super) fn complete_object(lines: &mut Lines) -> io::Result<()> {
    if !opens_object(lines.start()) {
        return Ok(());
    }
    let mut depth = 1;
    for ahead in 0..MOST_LINES_PER_OBJECT {
        let Some(line) = lines.peek(ahead)?.map(str::trim) else { break };
        depth += i32::from(line.ends_with('{')) - i32::from(line.starts_with('}'));
        if depth == 0 {
            lines.join(ahead + 1);
            break;
        }
    }
    Ok(())
}

struct Found<'j, 'a> {
    json: &'j mut Json,
    fields: &'j mut Fields<'a>,
    ranks: [usize; FIELDS],
}

/// Reads a string or a number as text, and searches an object for fields.
struct Value<'f, 'j, 'a> {
    found: &'f mut Found<'j, 'a>,
    depth: usize,
}

impl<'a> DeserializeSeed<'a> for Value<'_, '_, 'a> {
    type Value = Option<Cow<'a, str>>;

    fn deserialize<D: Deserializer<'a>>(self, input: D) -> Result<Self::Value, D::Error> {
        input.deserialize_any(self)
    }
}

impl<'a> Visitor<'a> for Value<'_, '_, 'a> {
    type Value = Option<Cow<'a, str>>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any JSON value")
    }

    fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> Result<Self::Value, M::Error> {
        let Self { found, depth } = self;
        while let Some(key) = map.next_key_seed(Value { found, depth })? {
            let value = map.next_value_seed(Value { found, depth: depth + 1 })?;
            if let Some(value) = value
                && let Some((field, rank)) = key.and_then(|key| found.json.field(&key))
                && rank + depth * RANK_PER_LEVEL < found.ranks[field as usize]
                // A nested `version` is the protocol's or the logger's.
                && (depth == 0 || field != Field::Version)
            {
                found.ranks[field as usize] = rank + depth * RANK_PER_LEVEL;
                found.fields.set(field, value);
            }
        }
        Ok(None)
    }

    fn visit_seq<S: SeqAccess<'a>>(self, items: S) -> Result<Self::Value, S::Error> {
        IgnoredAny.visit_seq(items).map(|_| None)
    }

    fn visit_borrowed_str<E: Error>(self, text: &'a str) -> Result<Self::Value, E> {
        Ok(Some(text.into()))
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Self::Value, E> {
        Ok(Some(text.to_owned().into()))
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<Self::Value, E> {
        Ok(Some(number.to_string().into()))
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<Self::Value, E> {
        Ok(Some(number.to_string().into()))
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<Self::Value, E> {
        Ok(Some(number.to_string().into()))
    }

    fn visit_bool<E: Error>(self, _: bool) -> Result<Self::Value, E> {
        Ok(None)
    }

    fn visit_unit<E: Error>(self) -> Result<Self::Value, E> {
        Ok(None)
    }
}
