//! The names of nodes and versions, and references to them.

use std::collections::HashSet;

use crate::{error::Fault, syntax::Text};

const LONGEST: usize = 64;
const MOST_LISTED: usize = 20;

/// Names appear in URLs, headers and metric labels, so they keep to what is plain in all three.
pub(super) fn check<'a>(kind: &str, names: impl Iterator<Item = &'a Text>) -> Result<(), Fault> {
    let mut seen = HashSet::new();
    for name in names {
        let text = name.get_ref();
        let plain = text.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b));
        if text.is_empty() || text.len() > LONGEST || !plain {
            let rule = format!("use up to {LONGEST} ASCII letters, digits, `-`, `_` and `.`");
            return Err(Fault::at(name, format!("{text:?} cannot name a {kind}: {rule}")));
        }
        if !seen.insert(text) {
            return Err(Fault::at(name, format!("the {kind} name `{text}` is repeated")));
        }
    }
    Ok(())
}

/// The place of `name` among `known`, or an error that lists them.
pub(super) fn find<'a>(
    kind: &str,
    name: &Text,
    known: impl IntoIterator<Item = &'a str, IntoIter: Clone>,
) -> Result<usize, Fault> {
    let known = known.into_iter();
    let found = known.clone().position(|other| other == name.get_ref());
    found.ok_or_else(|| unknown(kind, name, known))
}

pub(super) fn unknown<'a>(kind: &str, name: &Text, known: impl Iterator<Item = &'a str>) -> Fault {
    let mut listed: Vec<_> = known.take(MOST_LISTED + 1).collect();
    if let Some(last) = listed.get_mut(MOST_LISTED) {
        *last = "...";
    }
    let unknown = name.get_ref().escape_debug();
    Fault::at(name, format!("unknown {kind} `{unknown}`; expected one of {}", listed.join(", ")))
}
