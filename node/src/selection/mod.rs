//! Matches purges and copies without comparing each with each: a [`PurgeIndex`] finds the copies
//! that one selector covers, and a [`SelectorMap`] the selectors that cover one copy.

mod index;
mod selectors;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use index::{PurgeIndex, TagHash};
pub(crate) use selectors::{SelectorMap, Tags};
