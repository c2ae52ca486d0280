//! Which addresses of the arena are in use, and which of its pages can go back to the system.

use std::ops::Range;

use super::ranges::Ranges;

pub(super) struct Space {
    page: u64,
    free: Ranges,
    /// The whole pages in `free` that still take memory.
    idle: Ranges,
}

impl Space {
    pub(super) fn new(page: u64) -> Self {
        Self { page, free: Ranges::default(), idle: Ranges::default() }
    }

    /// Adds addresses whose pages have never been touched.
    pub(super) fn extend(&mut self, range: Range<u64>) {
        self.free.insert(range);
    }

    /// Takes from the smallest gap that will do, so that large gaps stay whole.
    pub(super) fn take(&mut self, length: u64) -> Option<Range<u64>> {
        let start = self.free.best_fit(length)?;
        let block = start..start + length;
        self.free.remove(block.clone());
        self.idle.remove(self.pages_touching(&block));
        Some(block)
    }

    pub(super) fn give_back(&mut self, block: Range<u64>) {
        let (touched, gap) = (self.pages_touching(&block), self.free.insert(block));
        let start = touched.start.max(gap.start.next_multiple_of(self.page));
        let end = touched.end.min(gap.end - gap.end % self.page);
        if start < end {
            self.idle.insert(start..end);
        }
    }

    /// Up to `most` bytes of pages that the caller must release, while over `kept` bytes are idle.
    pub(super) fn surplus(&mut self, kept: u64, most: u64) -> Option<Range<u64>> {
        // A gap is filled from its start, and the longest last.
        let longest = self.idle.longest().filter(|_| self.idle.total() > kept)?;
        let pages = longest.start.max(longest.end.saturating_sub(most))..longest.end;
        self.idle.remove(pages.clone());
        Some(pages)
    }

    fn pages_touching(&self, block: &Range<u64>) -> Range<u64> {
        block.start - block.start % self.page..block.end.next_multiple_of(self.page)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;

    const PAGE: u64 = 8;
    const KEPT: u64 = 5 * PAGE;

    fn pages(range: &Range<u64>) -> impl Iterator<Item = u64> + use<> {
        range.start / PAGE..range.end.div_ceil(PAGE)
    }

    #[test]
    fn blocks_never_overlap_and_only_unused_pages_are_released_down_to_the_bound() {
        for seed in 0..20 {
            let (mut random, mut space) = (StdRng::seed_from_u64(seed), Space::new(PAGE));
            let (mut blocks, mut resident) = (Vec::<Range<u64>>::new(), BTreeSet::new());
            space.extend(0..1000);
            for _ in 0..500 {
                if blocks.is_empty() || random.random_bool(0.55) {
                    let Some(new) = space.take(random.random_range(1..60)) else { continue };
                    assert!(new.end <= 1000);
                    assert!(blocks.iter().all(|old| old.end <= new.start || new.end <= old.start));
                    resident.extend(pages(&new));
                    blocks.push(new);
                } else {
                    space.give_back(blocks.swap_remove(random.random_range(0..blocks.len())));
                }
                while let Some(released) = space.surplus(KEPT, 2 * PAGE) {
                    pages(&released).for_each(|page| assert!(resident.remove(&page)));
                }
                let used: BTreeSet<u64> = blocks.iter().flat_map(pages).collect();
                assert!(used.is_subset(&resident), "seed {seed}");
                assert!((resident.len() - used.len()) as u64 * PAGE <= KEPT, "seed {seed}");
            }
            blocks.into_iter().for_each(|block| space.give_back(block));
            assert_eq!(space.take(1000), Some(0..1000));
        }
    }
}
