//! What is counted, and the figures made of it.

use hdrhistogram::Histogram;
use serde::Serialize;

/// How a policy did, over the requests that were measured.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Figures {
    pub(crate) requests: u64,
    pub(crate) mean_ms: f64,
    pub(crate) p99_ms: f64,
    /// The share of the cost without any cache that was saved.
    pub(crate) delay_saving: f64,
    /// Requests that some node answered, so that the origin did not.
    pub(crate) hit_ratio: f64,
    /// Hits that needed no transcoding.
    pub(crate) exact_hit_ratio: f64,
    /// Hits at the node where the request entered.
    pub(crate) edge_hit_ratio: f64,
    pub(crate) byte_hit_ratio: f64,
    /// All that left the origin: for requests, fills and updates.
    pub(crate) origin_bytes: u64,
    /// All that moved, counted once for each link that it crossed.
    pub(crate) link_bytes: u64,
    /// The part of `link_bytes` that made copies which no request was waiting for.
    pub(crate) fill_bytes: u64,
    /// The part of `link_bytes` that carried new revisions down update trees.
    pub(crate) update_bytes: u64,
    pub(crate) transcode_ms: f64,
    /// Requests that cost more than a QoS rule allows.
    pub(crate) qos_violations: u64,
    pub(crate) rounds: u64,
}

/// Why bytes move.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    Request,
    Fill,
    Update,
}

/// What became of one request.
pub(super) struct Served {
    pub(super) ms: f64,
    pub(super) uncached_ms: f64,
    pub(super) bytes: u64,
    pub(super) is_hit: bool,
    pub(super) is_exact: bool,
    pub(super) at_entry: bool,
    pub(super) is_violation: bool,
}

#[derive(Default)]
pub(super) struct Tally {
    requests: u64,
    ms: f64,
    uncached_ms: f64,
    micros: Percentiles,
    hits: u64,
    exact_hits: u64,
    edge_hits: u64,
    asked_bytes: f64,
    hit_bytes: f64,
    origin_bytes: u64,
    /// By [`Purpose`].
    moved_bytes: [u64; 3],
    violations: u64,
    pub(super) transcode_ms: f64,
    pub(super) rounds: u64,
}

struct Percentiles(Histogram<u64>);

impl Default for Percentiles {
    fn default() -> Self {
        Self(Histogram::new_with_max(1 << 42, 3).expect("the bounds are valid"))
    }
}

impl Tally {
    #[inline]
    pub(super) fn request(&mut self, served: &Served) {
        self.requests += 1;
        self.ms += served.ms;
        self.uncached_ms += served.uncached_ms;
        self.micros.0.saturating_record((served.ms * 1e3) as u64);
        self.asked_bytes += served.bytes as f64;
        self.violations += u64::from(served.is_violation);
        if served.is_hit {
            self.hits += 1;
            self.exact_hits += u64::from(served.is_exact);
            self.edge_hits += u64::from(served.at_entry);
            self.hit_bytes += served.bytes as f64;
        }
    }

    /// Counts bytes that cross one link.
    pub(super) fn transfer(&mut self, bytes: u64, purpose: Purpose, from_origin: bool) {
        let moved = &mut self.moved_bytes[purpose as usize];
        *moved = moved.saturating_add(bytes);
        self.origin_bytes = self.origin_bytes.saturating_add(if from_origin { bytes } else { 0 });
    }

    pub(super) fn figures(&self) -> Figures {
        let ratio = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
        let of_requests = |count: u64| ratio(count as f64, self.requests as f64);
        Figures {
            requests: self.requests,
            mean_ms: ratio(self.ms, self.requests as f64),
            p99_ms: self.micros.0.value_at_quantile(0.99) as f64 / 1e3,
            // Rounded, since the two sums add the same costs in different orders.
            delay_saving: (ratio(self.uncached_ms - self.ms, self.uncached_ms) * 1e9).round() / 1e9
                + 0.0,
            hit_ratio: of_requests(self.hits),
            exact_hit_ratio: of_requests(self.exact_hits),
            edge_hit_ratio: of_requests(self.edge_hits),
            byte_hit_ratio: ratio(self.hit_bytes, self.asked_bytes),
            origin_bytes: self.origin_bytes,
            link_bytes: self.moved_bytes.into_iter().fold(0, u64::saturating_add),
            fill_bytes: self.moved_bytes[Purpose::Fill as usize],
            update_bytes: self.moved_bytes[Purpose::Update as usize],
            transcode_ms: self.transcode_ms,
            qos_violations: self.violations,
            rounds: self.rounds,
        }
    }
}
