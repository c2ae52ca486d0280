//! Finds, among many copies, those that one selector covers.

use std::collections::BTreeSet;

use enroute_object::{Selector, canonical};
use xxhash_rust::xxh3::xxh3_64;

/// Ends the canonical name in a row. No text has this byte.
const END: &[u8] = &[0xff];
/// A row's end and spelling, and what the allocator rounds it up by.
const ROW_EXTRA_BYTES: usize = 16;

/// Copies by name and by tag. Each has an `Id` of its own, and none is less than the default.
///
/// A name's row is its canonical spelling, [`END`], and a hash of the actual spelling. So whatever
/// a selector asks of a name, the rows that pass begin alike, and lie together.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct PurgeIndex<Id> {
    names: BTreeSet<(Box<[u8]>, Id)>,
    tags: BTreeSet<(TagHash, Id)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TagHash(u64);

impl TagHash {
    pub(crate) fn of(tag: &str) -> Self {
        Self(xxh3_64(tag.as_bytes()))
    }
}

impl<Id: Copy + Ord + Default> PurgeIndex<Id> {
    /// About how much memory a copy with this name and so many tags takes here.
    pub(crate) fn bytes_for(name: &str, tags: usize) -> usize {
        // A B-tree's nodes may be only half full, and have more nodes above them.
        let entries = size_of::<(Box<[u8]>, Id)>() + tags * size_of::<(TagHash, Id)>();
        entries * 9 / 4 + canonical(name).len() + ROW_EXTRA_BYTES
    }

    pub(crate) fn insert(&mut self, id: Id, name: &str, tags: impl Iterator<Item = TagHash>) {
        self.names.insert((row(name), id));
        self.tags.extend(tags.map(|tag| (tag, id)));
    }

    /// Takes the very name and tags that the copy was inserted with.
    pub(crate) fn remove(&mut self, id: Id, name: &str, tags: impl Iterator<Item = TagHash>) {
        self.names.remove(&(row(name), id));
        for tag in tags {
            self.tags.remove(&(tag, id));
        }
    }

    /// The copies that `selector` covers, each once. A clash of hashes may add another.
    pub(crate) fn candidates(&self, selector: &Selector) -> Box<dyn Iterator<Item = Id> + '_> {
        let rows = |text: &str, then: &[u8]| self.rows([text.as_bytes(), then].concat().into());
        match selector {
            Selector::Literal(name) => Box::new(self.rows(row(name))),
            Selector::Exact(name) => Box::new(rows(name, END)),
            Selector::Path(path) => Box::new(rows(path, END).chain(rows(path, b"?"))),
            Selector::Prefix(prefix) => Box::new(rows(prefix, b"")),
            Selector::All => Box::new(rows("", b"")),
            Selector::Tag(tag) => {
                let tag = TagHash::of(tag);
                let from_there = self.tags.range((tag, Id::default())..);
                Box::new(from_there.map_while(move |&(other, id)| (other == tag).then_some(id)))
            }
        }
    }

    fn rows(&self, start: Box<[u8]>) -> impl Iterator<Item = Id> {
        let first = (start, Id::default());
        let from_there = self.names.range(&first..);
        from_there.map_while(move |(row, id)| row.starts_with(&first.0).then_some(*id))
    }
}

fn row(name: &str) -> Box<[u8]> {
    let spelling = xxh3_64(name.as_bytes()) as u32;
    [canonical(name).as_bytes(), END, &spelling.to_le_bytes()].concat().into()
}
