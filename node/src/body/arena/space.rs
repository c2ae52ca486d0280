//! Which addresses of the arena are in use, and which of its pages can go back to the system.

use std::ops::Range;

use super::ranges::Ranges;

/// Gaps that share a page with a block may come to this fraction of what the blocks take.
const STRANDED_SHARE: u64 = 32;

pub(super) struct Space {
    page: u64,
    free: Ranges,
    /// The whole pages in `free` that still take memory.
    idle: Ranges,
    /// The bytes of all blocks, and of the pages that they lie on.
    used: u64,
    occupied: u64,
    most_occupied: u64,
    /// How far [`Self::next_to_move`] has come.
    swept: u64,
}

impl Space {
    pub(super) fn new(page: u64) -> Self {
        Self {
            page,
            free: Ranges::default(),
            idle: Ranges::default(),
            used: 0,
            occupied: 0,
            most_occupied: 0,
            swept: 0,
        }
    }

    pub(super) fn resident(&self) -> u64 {
        self.occupied + self.idle.total()
    }

    pub(super) fn idle(&self) -> u64 {
        self.idle.total()
    }

    /// Adds addresses whose pages have never been touched.
    pub(super) fn extend(&mut self, range: Range<u64>) {
        self.free.insert(range);
    }

    /// Takes from the smallest gap that will do, so that large gaps stay whole.
    pub(super) fn take(&mut self, length: u64) -> Option<Range<u64>> {
        let gap = self.free.best_fit(length)?;
        let block = gap.start..gap.start + length;
        let pages = self.pages_to_itself(&block, &gap);
        self.free.remove(block.clone());
        self.used += length;
        if !pages.is_empty() {
            self.occupied += pages.end - pages.start;
            self.most_occupied = self.most_occupied.max(self.occupied);
            self.idle.remove(pages);
        }
        Some(block)
    }

    pub(super) fn give_back(&mut self, block: Range<u64>) {
        let gap = self.free.insert(block.clone());
        let pages = self.pages_to_itself(&block, &gap);
        self.used -= block.end - block.start;
        if !pages.is_empty() {
            self.occupied -= pages.end - pages.start;
            self.idle.insert(pages);
        }
    }

    /// The end of the next gap, while gaps take their share and over `spare` bytes more. Moving the
    /// block that starts there fills a small gap, and joins this one to the next. Each sweep ends
    /// with a `None`.
    pub(super) fn next_to_move(&mut self, spare: u64) -> Option<u64> {
        if self.occupied - self.used <= spare + self.used / STRANDED_SHARE {
            return None;
        }
        let next = self.free.first_end_after(self.swept);
        self.swept = next.unwrap_or(0);
        next
    }

    /// Up to `most` bytes of pages that the caller must release, while over `kept` bytes are idle.
    /// Only a quarter of those may come on top of the most that blocks have ever taken.
    pub(super) fn surplus(&mut self, kept: u64, most: u64) -> Option<Range<u64>> {
        let kept = kept.min(self.most_occupied - self.occupied + kept / 4);
        // A gap is filled from its start, and the longest last.
        let longest = self.idle.longest().filter(|_| self.idle.total() > kept)?;
        let pages = longest.start.max(longest.end.saturating_sub(most))..longest.end;
        self.idle.remove(pages.clone());
        Some(pages)
    }

    /// The pages that a block within `gap` touches, and no other block does.
    fn pages_to_itself(&self, block: &Range<u64>, gap: &Range<u64>) -> Range<u64> {
        let down = |address: u64| address - address % self.page;
        let up = |address: u64| address.next_multiple_of(self.page);
        down(block.start).max(up(gap.start))..up(block.end).min(down(gap.end))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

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
            let mut peak = 0;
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
                peak = peak.max(used.len());
                assert!(resident.len() <= peak + (KEPT / 4 / PAGE) as usize, "seed {seed}");
                assert_eq!(space.resident(), resident.len() as u64 * PAGE, "seed {seed}");
            }
            blocks.into_iter().for_each(|block| space.give_back(block));
            assert_eq!(space.take(1000), Some(0..1000));
        }
    }

    #[test]
    fn moving_what_it_names_frees_the_pages_that_survivors_held() {
        for (seed, surviving) in (0..).zip([0.03, 0.2, 0.5, 0.8, 0.9]) {
            let (mut random, mut space) = (StdRng::seed_from_u64(seed), Space::new(64));
            space.extend(0..1 << 20);
            let taken = (0..3000).map(|_| space.take(random.random_range(4..40)).unwrap());
            let mut blocks: BTreeMap<_, _> = taken.map(|block| (block.start, block.end)).collect();
            for (start, end) in blocks.extract_if(.., |_, _| !random.random_bool(surviving)) {
                space.give_back(start..end);
            }
            let bound = space.used + space.used / STRANDED_SHARE + 128;
            assert!(space.occupied > bound);
            // One step for each block that has gone, which is half of what the store allows.
            for _ in blocks.len()..3000 {
                if let Some(old) = space.next_to_move(128).and_then(|at| blocks.remove_entry(&at)) {
                    let new = space.take(old.1 - old.0).unwrap();
                    blocks.insert(new.start, new.end);
                    space.give_back(old.0..old.1);
                }
            }
            assert!(space.occupied <= bound, "{surviving}: {} for {bound}", space.occupied);
            assert_eq!(space.next_to_move(128), None);
        }
    }
}
