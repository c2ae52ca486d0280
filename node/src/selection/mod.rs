//! Matches purges and copies without comparing each with each. Nothing here does I/O.

mod selectors;

pub(crate) use selectors::{SelectorMap, Tags};
