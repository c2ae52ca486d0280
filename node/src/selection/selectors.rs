//! Finds, among many selectors, those that cover one copy.

use std::{
    collections::{BTreeMap, btree_map, hash_map},
    ops::Bound::{Included, Unbounded},
};

use enroute_object::{Selector, canonical};
use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::caching::Stored;

/// About what an entry takes in each of the two tables, besides the text of a prefix.
const HASHED_BYTES: usize = 20;
const PREFIX_BYTES: usize = 64;

/// A value for each selector. Those whose value is the default take no room.
///
/// Names and tags are kept as 64-bit hashes, so a clash makes a selector cover one object too many.
#[derive(Default)]
pub(crate) struct SelectorMap<V> {
    hashed: HashMap<u64, V>,
    /// [`Selector::All`] is the empty prefix.
    prefixes: BTreeMap<Box<str>, V>,
    prefix_bytes: usize,
    /// Changes with the value of every tag.
    any_tag: V,
}

/// The tags of the copy in question.
#[derive(Clone, Copy)]
pub(crate) enum Tags<'a> {
    Of(&'a Stored),
    /// There is no head, so it may have any.
    Unknown,
    /// Only selectors of names count.
    Ignored,
}

#[derive(Clone, Copy)]
enum Kind {
    Literal,
    Exact,
    Path,
    Tag,
}

impl<V: Default + PartialEq> SelectorMap<V> {
    pub(crate) fn update(&mut self, selector: &Selector, change: impl Fn(&mut V)) {
        match selector {
            Selector::Literal(name) => self.update_hashed(hash(Kind::Literal, name), change),
            Selector::Exact(name) => self.update_hashed(hash(Kind::Exact, name), change),
            Selector::Path(path) => self.update_hashed(hash(Kind::Path, path), change),
            Selector::Prefix(prefix) => self.update_prefix(prefix, change),
            Selector::All => self.update_prefix("", change),
            Selector::Tag(tag) => {
                change(&mut self.any_tag);
                self.update_hashed(hash(Kind::Tag, tag), change);
            }
        }
    }

    /// Whether some selector covers the copy and has a value that passes `test`, which the default
    /// must fail.
    pub(crate) fn covers(&self, name: &str, tags: Tags<'_>, test: impl Fn(&V) -> bool) -> bool {
        if self.is_empty() {
            return false;
        }
        let passes = |kind, text: &str| self.hashed.get(&hash(kind, text)).is_some_and(&test);
        let spelt = canonical(name);
        let path = spelt.split('?').next().unwrap_or_default();
        let by_tag = || match tags {
            Tags::Of(head) => head.tags().any(|tag| passes(Kind::Tag, tag)),
            Tags::Unknown => true,
            Tags::Ignored => false,
        };
        passes(Kind::Literal, name)
            || passes(Kind::Exact, &spelt)
            || passes(Kind::Path, path)
            || self.prefixes_of(&spelt).any(&test)
            || (test(&self.any_tag) && by_tag())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.hashed.is_empty() && self.prefixes.is_empty()
    }

    /// About how much memory it takes.
    pub(crate) fn bytes(&self) -> usize {
        self.hashed.len() * HASHED_BYTES + self.prefix_bytes
    }

    /// The values of the prefixes of `name`, which is ASCII, the longest first.
    ///
    /// The last prefix that sorts no later than the name either is one of its prefixes, or shows by
    /// where the two differ how long any other can be. So every step shortens the name.
    fn prefixes_of<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a V> {
        let mut left = Some(name);
        std::iter::from_fn(move || {
            loop {
                let name = left?;
                let (last, value) =
                    self.prefixes.range::<str, _>((Unbounded, Included(name))).next_back()?;
                let shared = last.bytes().zip(name.bytes()).take_while(|(a, b)| a == b).count();
                if shared == last.len() {
                    left = shared.checked_sub(1).map(|shorter| &name[..shorter]);
                    return Some(value);
                }
                left = Some(&name[..shared]);
            }
        })
    }

    fn update_hashed(&mut self, hash: u64, change: impl Fn(&mut V)) {
        let mut entry = match self.hashed.entry(hash) {
            hash_map::Entry::Occupied(entry) => entry,
            vacant => vacant.insert_entry(V::default()),
        };
        change(entry.get_mut());
        if *entry.get() == V::default() {
            entry.remove();
        }
    }

    fn update_prefix(&mut self, prefix: &str, change: impl Fn(&mut V)) {
        let entry = self.prefixes.entry(prefix.into());
        if matches!(entry, btree_map::Entry::Vacant(_)) {
            self.prefix_bytes += PREFIX_BYTES + prefix.len();
        }
        let value = entry.or_default();
        change(value);
        if *value == V::default() {
            self.prefixes.remove(prefix);
            self.prefix_bytes -= PREFIX_BYTES + prefix.len();
        }
    }
}

fn hash(kind: Kind, text: &str) -> u64 {
    xxh3_64_with_seed(text.as_bytes(), kind as u64)
}
