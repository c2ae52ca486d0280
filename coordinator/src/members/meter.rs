//! Turns a node's counters into rates.

use std::{collections::VecDeque, iter::Sum, time::Duration};

use enroute_proto::{NodeStats, Traffic};
use tokio::time::Instant;

const WINDOW: Duration = Duration::from_secs(5);
/// Readings closer together than this replace each other.
const STEP: Duration = Duration::from_millis(500);

/// The last few seconds of one node's counters, oldest first.
#[derive(Default)]
pub(crate) struct Meter(VecDeque<(Instant, NodeStats)>);

/// Each a second, so that those of several nodes add up.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Rates {
    requests: f64,
    answered_here: f64,
    errors: f64,
    latency_ms: f64,
    upstream_requests: f64,
    upstream_bytes: f64,
    peer_requests: f64,
    peer_hits: f64,
}

impl Meter {
    pub(crate) fn read(&mut self, now: Instant, stats: NodeStats) {
        if self.0.iter().nth_back(1).is_some_and(|(earlier, _)| now - *earlier < STEP) {
            self.0.pop_back();
        }
        self.0.push_back((now, stats));
        while self.0.len() > 2 && now - self.0[1].0 >= WINDOW {
            self.0.pop_front();
        }
    }

    pub(crate) fn latest(&self) -> Option<NodeStats> {
        self.0.back().map(|(_, stats)| *stats)
    }

    pub(crate) fn rates(&self, now: Instant) -> Rates {
        let (Some((from, old)), Some((to, new))) = (self.0.front(), self.0.back()) else {
            return Rates::default();
        };
        if from == to || now - *to > WINDOW {
            return Rates::default();
        }
        let rate = |count: fn(&NodeStats) -> f64| {
            ((count(new) - count(old)) / (*to - *from).as_secs_f64()).max(0.0)
        };
        Rates {
            requests: rate(|stats| stats.requests as f64),
            answered_here: rate(|stats| stats.hits as f64 + stats.derived as f64),
            errors: rate(|stats| stats.errors as f64),
            latency_ms: rate(|stats| stats.latency_sum_ms),
            upstream_requests: rate(|stats| stats.upstream_requests as f64),
            upstream_bytes: rate(|stats| stats.upstream_bytes as f64),
            peer_requests: rate(|stats| stats.peer_requests as f64),
            peer_hits: rate(|stats| stats.peer_hits as f64),
        }
    }
}

impl Rates {
    pub(crate) fn without_upstream(self) -> Self {
        Self { upstream_requests: 0.0, upstream_bytes: 0.0, ..self }
    }
}

impl Sum for Rates {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, one| Self {
            requests: sum.requests + one.requests,
            answered_here: sum.answered_here + one.answered_here,
            errors: sum.errors + one.errors,
            latency_ms: sum.latency_ms + one.latency_ms,
            upstream_requests: sum.upstream_requests + one.upstream_requests,
            upstream_bytes: sum.upstream_bytes + one.upstream_bytes,
            peer_requests: sum.peer_requests + one.peer_requests,
            peer_hits: sum.peer_hits + one.peer_hits,
        })
    }
}

impl From<Rates> for Traffic {
    fn from(rates: Rates) -> Self {
        let per_request = |rate: f64| (rates.requests > 0.0).then(|| rate / rates.requests);
        Self {
            requests_per_second: rates.requests,
            errors_per_second: rates.errors,
            hit_ratio: per_request(rates.answered_here).map(|ratio| ratio.min(1.0)),
            mean_ms: per_request(rates.latency_ms),
            upstream_requests_per_second: rates.upstream_requests,
            upstream_bytes_per_second: rates.upstream_bytes,
            peer_requests_per_second: rates.peer_requests,
            peer_hit_ratio: (rates.peer_requests > 0.0)
                .then(|| (rates.peer_hits / rates.peer_requests).min(1.0)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_cover_the_last_seconds_however_often_a_node_reports() {
        let (start, mut meter) = (Instant::now(), Meter::default());
        let at = |tick: u64| start + Duration::from_millis(10 * tick);
        for tick in 0..=2000_u64 {
            // Idle for ten seconds, then 400 requests a second.
            let requests = 4 * tick.saturating_sub(1000);
            let (hits, latency_sum_ms) = (requests / 4, 3.0 * requests as f64);
            meter
                .read(at(tick), NodeStats { requests, hits, latency_sum_ms, ..Default::default() });
        }
        assert!(meter.0.len() < 16);
        let traffic = Traffic::from(meter.rates(at(2000)));
        let near = |found: f64, expected: f64| assert!((found - expected).abs() < 1e-6, "{found}");
        near(traffic.requests_per_second, 400.0);
        near(traffic.hit_ratio.unwrap(), 0.25);
        near(traffic.mean_ms.unwrap(), 3.0);
        assert_eq!(meter.rates(at(3000)), Rates::default());
    }
}
