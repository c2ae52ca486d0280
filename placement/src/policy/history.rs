//! Aged request counts: the clock that ages them, and a memory of copies that are not held.

use std::time::Duration;

use super::CopyId;
use super::returns::LastAsked;

/// A clock that counts half-lives.
///
/// It runs on requests, so that a policy behaves alike on a quiet node and a busy one, and more
/// slowly on time, so that a quiet node forgets too.
pub(super) struct Age {
    half_lives: f64,
    last: Option<Duration>,
    requests_per_copy: f64,
}

impl Age {
    const LONGEST_HALF_LIFE: Duration = Duration::from_secs(24 * 3600);
    /// A cache of a few copies still needs some hundred requests to tell them apart.
    const FEWEST_COPIES: usize = 16;

    /// A count halves whenever the node has seen `requests_per_copy` for each copy that it holds.
    pub(super) fn new(requests_per_copy: f64) -> Self {
        Self { half_lives: 0.0, last: None, requests_per_copy }
    }

    pub(super) fn advance(&mut self, requests: u32, copies: usize, now: Duration) {
        let last = self.last.unwrap_or(now);
        self.last = Some(last.max(now));
        let half_life = self.requests_per_copy * copies.max(Self::FEWEST_COPIES) as f64;
        self.half_lives += f64::from(requests) / half_life;
        self.half_lives += now.saturating_sub(last).div_duration_f64(Self::LONGEST_HALF_LIFE);
    }

    pub(super) fn half_lives(&self) -> f64 {
        self.half_lives
    }

    /// `amount` on a scale that stays put while amounts decay, so that stored values need no
    /// updating: the higher level is always the larger amount.
    pub(super) fn level(&self, amount: f64) -> f64 {
        amount.log2() + self.half_lives
    }

    /// What is left by now of the amount that had this level.
    pub(super) fn amount(&self, level: f64) -> f64 {
        (level - self.half_lives).exp2()
    }
}

/// What is remembered of a copy that is not held.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Trace {
    /// Its request count, as an [`Age::level`].
    pub(super) level: f64,
    pub(super) upstream_ms: f32,
    pub(super) last: LastAsked,
}

#[derive(Clone, Copy, Default)]
struct Slot {
    /// 0 when empty.
    tag: u32,
    upstream_ms: f32,
    level: f64,
    last: LastAsked,
}

const WAYS: usize = 8;

/// A hash table of fixed size. A new trace displaces the least requested of the eight in its
/// bucket.
pub(super) struct History {
    buckets: Vec<[Slot; WAYS]>,
}

impl History {
    pub(super) fn new(capacity: u64) -> Self {
        Self { buckets: vec![[Slot::default(); WAYS]; Self::buckets_for(capacity)] }
    }

    /// About 1% of the capacity, from 384 KiB to 24 MiB.
    fn buckets_for(capacity: u64) -> usize {
        (capacity / 2048).clamp(1 << 14, 1 << 20) as usize / WAYS
    }

    /// Starts afresh if the cache has outgrown the table.
    pub(super) fn keep_up_with(&mut self, capacity: u64) {
        if Self::buckets_for(capacity) > 2 * self.buckets.len() {
            *self = Self::new(capacity);
        }
    }

    fn locate(&mut self, copy: CopyId) -> (&mut [Slot; WAYS], u32) {
        let hash = scramble(scramble(copy.object).wrapping_add(copy.version as u64));
        let bucket = ((hash >> 32) * self.buckets.len() as u64) >> 32;
        (&mut self.buckets[bucket as usize], hash as u32 | 1)
    }

    pub(super) fn take(&mut self, copy: CopyId) -> Option<Trace> {
        let (bucket, tag) = self.locate(copy);
        let slot = bucket.iter_mut().find(|slot| slot.tag == tag)?;
        slot.tag = 0;
        Some(Trace { level: slot.level, upstream_ms: slot.upstream_ms, last: slot.last })
    }

    /// Remembers a copy of which the table has no trace.
    pub(super) fn put(&mut self, copy: CopyId, trace: Trace) {
        let (bucket, tag) = self.locate(copy);
        let strength = |slot: &Slot| if slot.tag == 0 { f64::NEG_INFINITY } else { slot.level };
        if trace.level.is_finite()
            && let Some(slot) = bucket.iter_mut().min_by(|a, b| strength(a).total_cmp(&strength(b)))
        {
            *slot =
                Slot { tag, upstream_ms: trace.upstream_ms, level: trace.level, last: trace.last };
        }
    }
}

/// Spreads ids that may be consecutive. Fixed, so that a simulation repeats exactly.
fn scramble(id: u64) -> u64 {
    let wide = u128::from(id ^ 0x2545_f491_4f6c_dd1d) * 0x9e37_79b9_7f4a_7c15;
    (wide >> 64) as u64 ^ wide as u64
}
