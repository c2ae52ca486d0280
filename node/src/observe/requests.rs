//! Counts of requests: by how the cache answered, by status and by how long that took.

use std::time::Duration;

use http::{HeaderMap, StatusCode, header};

use super::{counters::Cells, metrics::Page};
use crate::caching::Audience;

const LISTENERS: [&str; 2] = ["client", "peer"];
const CLASSES: [&str; 4] = ["2xx", "3xx", "4xx", "5xx"];
/// The upper bounds of the latency histogram's buckets.
const BOUNDS_MICROS: [u64; 14] = [
    250, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000,
    2_500_000, 10_000_000, 30_000_000,
];
const BUCKETS: usize = BOUNDS_MICROS.len() + 1;

static REQUESTS: Cells<{ LISTENERS.len() * CacheResult::ALL.len() * CLASSES.len() }> = Cells::new();
/// Clients only. After the buckets comes the sum, in nanoseconds.
static LATENCY: Cells<{ BUCKETS + 1 }> = Cells::new();

/// What this node's own member of `Cache-Status` says, in a word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CacheResult {
    Hit,
    Transcoded,
    Stale,
    Revalidated,
    Miss,
    /// It went upstream with no look at the cache.
    Pass,
    /// The cache had no part: a refusal, a purge, a health check.
    Other,
}

impl CacheResult {
    const ALL: [Self; 7] = {
        use CacheResult::*;
        [Hit, Transcoded, Stale, Revalidated, Miss, Pass, Other]
    };

    pub(crate) fn of(response: &HeaderMap) -> Self {
        let Some(field) = response.get(header::CACHE_STATUS) else { return Self::Other };
        let says = |end: &str| field.as_bytes().ends_with(end.as_bytes());
        if says("; hit") {
            Self::Hit
        } else if says("; hit; detail=transcoded") {
            Self::Transcoded
        } else if says("=stale-if-error") || says("; hit; detail=stale") {
            Self::Stale
        } else if says("fwd-status=304") {
            Self::Revalidated
        } else if says("fwd=method") || says("fwd=bypass") {
            Self::Pass
        } else {
            Self::Miss
        }
    }

    pub(super) fn label(self) -> &'static str {
        match self {
            Self::Hit => "hit",
            Self::Transcoded => "transcoded",
            Self::Stale => "stale",
            Self::Revalidated => "revalidated",
            Self::Miss => "miss",
            Self::Pass => "pass",
            Self::Other => "other",
        }
    }
}

/// How a request was answered.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Answered {
    pub(crate) audience: Audience,
    pub(crate) status: StatusCode,
    pub(crate) outcome: CacheResult,
    /// Until the answer began.
    pub(crate) took: Duration,
    pub(crate) original_width: Option<super::OriginalWidth>,
}

impl Answered {
    pub(crate) fn count(&self) {
        let class = usize::from(self.status.as_u16() / 100).clamp(2, 5) - 2;
        REQUESTS.add(cell(self.audience as usize, self.outcome, class), 1);
        if self.audience == Audience::Client {
            let nanos = self.took.as_nanos() as u64;
            LATENCY.add(BOUNDS_MICROS.iter().take_while(|&&most| most * 1000 < nanos).count(), 1);
            LATENCY.add(BUCKETS, nanos);
        }
    }

    pub(super) fn listener(&self) -> &'static str {
        LISTENERS[self.audience as usize]
    }
}

fn cell(listener: usize, outcome: CacheResult, class: usize) -> usize {
    (listener * CacheResult::ALL.len() + outcome as usize) * CLASSES.len() + class
}

/// Requests since the process began.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Traffic {
    /// From clients, as is all that does not say otherwise.
    pub(crate) requests: u64,
    /// Answered with an exact copy, fresh or stale.
    pub(crate) hits: u64,
    /// Answered by deriving from a copy held here.
    pub(crate) derived: u64,
    /// Answered with a 5xx status.
    pub(crate) errors: u64,
    pub(crate) latency_sum_ms: f64,
    /// From other nodes, for objects.
    pub(crate) peer_requests: u64,
    /// Those of them that were hits or derived.
    pub(crate) peer_hits: u64,
}

pub(crate) fn traffic() -> Traffic {
    let count = |outcome, class| REQUESTS.total(cell(Audience::Client as usize, outcome, class));
    let with = |outcome| (0..CLASSES.len()).map(|class| count(outcome, class)).sum::<u64>();
    let of_peers = |outcome| -> u64 {
        (0..CLASSES.len())
            .map(|class| REQUESTS.total(cell(Audience::Peer as usize, outcome, class)))
            .sum()
    };
    let for_objects = CacheResult::ALL.into_iter().filter(|&it| it != CacheResult::Other);
    let held = [CacheResult::Hit, CacheResult::Stale, CacheResult::Transcoded];
    Traffic {
        peer_requests: for_objects.map(of_peers).sum(),
        peer_hits: held.map(of_peers).iter().sum(),
        hits: with(CacheResult::Hit) + with(CacheResult::Stale),
        derived: with(CacheResult::Transcoded),
        errors: CacheResult::ALL.map(|outcome| count(outcome, CLASSES.len() - 1)).iter().sum(),
        requests: CacheResult::ALL.map(with).iter().sum(),
        latency_sum_ms: LATENCY.total(BUCKETS) as f64 / 1e6,
    }
}

pub(super) fn write(page: &mut Page) {
    page.family("requests_total", "counter", "Requests, by how the cache answered.");
    for (at, listener) in LISTENERS.iter().enumerate() {
        for outcome in CacheResult::ALL {
            for (class, status) in CLASSES.iter().enumerate() {
                let cache = outcome.label();
                let labels = format!(r#"listener="{listener}",cache="{cache}",status="{status}""#);
                page.sample("requests_total", &labels, REQUESTS.total(cell(at, outcome, class)));
            }
        }
    }
    let name = "request_duration_seconds";
    page.family(name, "histogram", "Time from a client's request until its answer began.");
    let bounds = BOUNDS_MICROS.iter().map(|&micros| (micros as f64 / 1e6).to_string());
    let mut count = 0;
    for (bucket, bound) in bounds.chain(["+Inf".into()]).enumerate() {
        count += LATENCY.total(bucket);
        page.sample(&format!("{name}_bucket"), &format!(r#"le="{bound}""#), count);
    }
    page.sample(&format!("{name}_sum"), "", LATENCY.total(BUCKETS) as f64 / 1e9);
    page.sample(&format!("{name}_count"), "", count);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::caching::{CacheStatus, Detail, Forward, Hop};

    #[test]
    fn the_outcome_is_that_of_this_node_and_not_of_its_parent() {
        for (status, outcome) in [
            (CacheStatus::Hit, CacheResult::Hit),
            (CacheStatus::Transcoded, CacheResult::Transcoded),
            (CacheStatus::Stale, CacheResult::Stale),
            (CacheStatus::Forwarded(Forward::Stale, Detail::StaleOnError), CacheResult::Stale),
            (CacheStatus::Forwarded(Forward::Stale, Detail::NotModified), CacheResult::Revalidated),
            (CacheStatus::Forwarded(Forward::Stale, Detail::None), CacheResult::Miss),
            (CacheStatus::Forwarded(Forward::UriMiss, Detail::Transcoded), CacheResult::Miss),
            (CacheStatus::Forwarded(Forward::Method, Detail::None), CacheResult::Pass),
        ] {
            let mut response = HeaderMap::new();
            Hop::new("parent").mark(&mut response, CacheStatus::Hit);
            Hop::new("hit").mark(&mut response, status);
            assert_eq!(CacheResult::of(&response), outcome, "{status:?}");
        }
    }
}
