//! Which of an object's copies can stay beside a new one.

use enroute_object::KeyRef;

use super::{CachedCopy, KeyHash, Object, Slot, books::Place};

/// Clients choose the values that `Vary` compares, so an object's variants need a bound.
const MOST_VARIANTS: usize = 32;

impl Object {
    /// The variant's number for a new copy, and the other copies that cannot stay beside it.
    pub(super) fn make_way(
        &self,
        hash: KeyHash,
        key: KeyRef<'_>,
        copy: &CachedCopy,
    ) -> (u8, Vec<Place>) {
        let those = |select: &dyn Fn(&Slot) -> bool| {
            self.slots.iter().filter(|slot| select(slot)).map(|slot| slot.place(hash)).collect()
        };
        let variant = copy.head.variant();
        if !self.has_key(key) {
            return (variant as u8, those(&|_| true));
        }
        if let Some(sibling) = self.slots.iter().find(|slot| slot.copy.head.variant() == variant) {
            let is_outdated = |slot: &Slot| {
                slot.variant == sibling.variant
                    && slot.copy.version != copy.version
                    && copy.supersedes(&slot.copy)
            };
            return (sibling.variant, those(&is_outdated));
        }
        let taken: foldhash::HashSet<u8> = self.slots.iter().map(|slot| slot.variant).collect();
        let mut numbers = (0..=u8::MAX).map(|step| step.wrapping_add(variant as u8));
        let free = numbers.find(|number| !taken.contains(number)).unwrap_or_default();
        let oldest =
            self.slots.iter().min_by_key(|slot| (slot.is_pinned(), slot.copy.head.received()));
        let surplus = oldest.filter(|_| taken.len() >= MOST_VARIANTS).map(|slot| slot.variant);
        (free, those(&|slot| Some(slot.variant) == surplus))
    }
}
