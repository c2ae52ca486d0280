//! A map from object ids that stays close to the size of its entries, also while it is resized.

use foldhash::fast::RandomState;
use indexmap::IndexMap;

const PART_BITS: u32 = 4;

/// Entries lie side by side, since a hash table would keep as much room again empty. They are in
/// several parts, since a part is in memory twice while it grows or shrinks.
pub(super) struct Table<V>([IndexMap<u64, V, RandomState>; 1 << PART_BITS]);

/// By the top bits of a product, since ids may be consecutive or share their low bits.
fn part(id: u64) -> usize {
    (id.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - PART_BITS)) as usize
}

impl<V> Table<V> {
    pub(super) fn new() -> Self {
        Self(Default::default())
    }

    pub(super) fn get(&self, id: u64) -> Option<&V> {
        self.0[part(id)].get(&id)
    }

    pub(super) fn get_mut(&mut self, id: u64) -> Option<&mut V> {
        self.0[part(id)].get_mut(&id)
    }

    pub(super) fn insert(&mut self, id: u64, value: V) {
        self.0[part(id)].insert(id, value);
    }

    pub(super) fn remove(&mut self, id: u64) -> Option<V> {
        self.0[part(id)].swap_remove(&id)
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.0.iter_mut().for_each(IndexMap::shrink_to_fit);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_part_takes_much_over_its_share_of_ids_in_steps() {
        for step in [1, 256, 1 << 32] {
            let mut table = Table::new();
            (0..16_000).for_each(|n| table.insert(n * step, n));
            assert!(table.0.iter().all(|part| part.len() < 1100), "step {step}");
            assert!((0..16_000).all(|n| table.remove(n * step) == Some(n)));
        }
    }
}
