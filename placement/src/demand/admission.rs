//! Which recipes are counted. Clients can make up any number, so a name must earn its place.

use std::hash::BuildHasher;

use enroute_object::{Recipe, is_recipe_name};
use foldhash::HashSet;
use foldhash::fast::FixedState;

/// While fewer recipes than this are counted, a new one is counted from its first request.
const FREE_PLACES: usize = 256;
/// A first request is remembered until at least this many other names have had theirs.
const WAITING: usize = 1 << 16;
const LONGEST_TEXT: usize = 512;

/// The names that have been asked for once: the newer ones, and the older.
#[derive(Debug, Default)]
pub(super) struct Admission([HashSet<u64>; 2]);

impl Admission {
    /// Whether to start counting `name`, when so many recipes are `counted` already.
    pub(super) fn admits(&mut self, name: &str, requests: u64, counted: usize) -> bool {
        requests > 0
            && name.len() <= LONGEST_TEXT
            && is_recipe_name(name)
            && (requests > 1 || counted < FREE_PLACES || self.has_waited(name))
            && name.parse::<Recipe>().is_ok_and(|recipe| recipe.to_string() == name)
    }

    fn has_waited(&mut self, name: &str) -> bool {
        let (hash, [newer, older]) = (FixedState::default().hash_one(name), &mut self.0);
        if newer.remove(&hash) || older.remove(&hash) {
            return true;
        }
        if newer.len() == WAITING {
            *older = std::mem::take(newer);
        }
        newer.insert(hash);
        false
    }
}
