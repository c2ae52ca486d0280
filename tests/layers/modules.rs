//! The checks within one crate. Each returns its findings, a line each.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::source::{Crate, Place};

const MOST_IMPL_FILES: usize = 2;

/// For each module, the modules that it uses, and the first place where it does.
type Uses<'a> = BTreeMap<&'a str, BTreeMap<&'a str, &'a Place>>;

/// Holds the top-level modules to `rows`, top first. A module may use those of lower rows, and those
/// of its own row as long as that makes no cycle.
pub(crate) fn against_rows(source: &Crate, rows: &[&[&str]]) -> Vec<String> {
    let row = |module: &str| rows.iter().position(|row| row.contains(&module));
    let mut findings = BTreeSet::new();
    for (module, place) in source.top_level.iter().filter(|(module, _)| row(module).is_none()) {
        findings.insert(format!("{place}: `{module}` is in no row"));
    }
    for module in rows.concat().iter().filter(|it| !source.top_level.contains_key(**it)) {
        findings.insert(format!("the rows have `{module}`, which is not a module"));
    }
    for glob in source.mentions.iter().filter(|it| it.within == "*") {
        findings.insert(format!("{}: a glob in the crate's root hides what is used", glob.place));
    }
    let mut in_rows = Uses::new();
    for mention in source.mentions.iter().filter(|it| source.top_level.contains_key(&it.within)) {
        let (user, place) = (mention.within.as_str(), &mention.place);
        let Some(first) = mention.name.first().filter(|first| *first != "*") else {
            findings.insert(format!("{place}: importing the crate's root hides what is used"));
            continue;
        };
        for used in modules_behind(source, first).into_iter().filter(|used| *used != user) {
            let Some((user_row, used_row)) = row(user).zip(row(used)) else { continue };
            if used_row < user_row {
                findings.insert(format!("{place}: `{user}` uses `{used}`, which is above it"));
            } else if used_row == user_row {
                in_rows.entry(user).or_default().entry(used).or_insert(place);
            }
        }
    }
    // A cycle that leaves a row has an upward step, which is a finding already.
    for (user, uses) in &in_rows {
        for (used, place) in uses {
            if let Some(back) = way(&in_rows, used, user) {
                findings.insert(format!("{place}: a cycle, {user} -> {}", back.join(" -> ")));
            }
        }
    }
    findings.into_iter().collect()
}

/// The types whose inherent `impl` blocks lie in too many files, but for those in `excepted`.
pub(crate) fn scattered_types(source: &Crate, excepted: &[&str]) -> Vec<String> {
    let mut types: BTreeMap<String, BTreeMap<_, &Place>> = BTreeMap::new();
    for (name, place) in &source.impls {
        let name = source.definition(name).unwrap_or_else(|| name.clone()).join("::");
        types.entry(name).or_default().entry(&place.file).or_insert(place);
    }
    types.retain(|_, files| files.len() > MOST_IMPL_FILES);
    let needless = excepted.iter().filter(|name| types.remove(**name).is_none());
    let mut findings: Vec<_> = needless.map(|it| format!("`{it}` needs no exception")).collect();
    findings.extend(types.into_iter().map(|(name, files)| {
        let places: Vec<_> = files.values().map(ToString::to_string).collect();
        format!("`{name}` has methods in {} files: {}", places.len(), places.join(", "))
    }));
    findings
}

/// What a name in the crate's root comes to: itself if it is a module, and otherwise the modules
/// that it is imported from or defined with.
fn modules_behind<'a>(source: &'a Crate, name: &'a str) -> BTreeSet<&'a str> {
    let (mut seen, mut open) = (BTreeSet::new(), vec![name]);
    while let Some(name) = open.pop() {
        if seen.insert(name) && !source.top_level.contains_key(name) {
            let mentions = source.mentions.iter().filter(|it| it.within == name);
            open.extend(mentions.filter_map(|it| Some(it.name.first()?.as_str())));
        }
    }
    seen.retain(|name| source.top_level.contains_key(*name));
    seen
}

/// A shortest chain of uses, with both its ends.
fn way<'a>(uses: &Uses<'a>, from: &'a str, to: &str) -> Option<Vec<&'a str>> {
    let (mut seen, mut ways) = (BTreeSet::from([from]), VecDeque::from([vec![from]]));
    while let Some(way) = ways.pop_front() {
        let last = way[way.len() - 1];
        if last == to {
            return Some(way);
        }
        let next = uses.get(last).into_iter().flat_map(BTreeMap::keys);
        ways.extend(next.filter(|it| seen.insert(it)).map(|it| [&way[..], &[it]].concat()));
    }
    None
}
