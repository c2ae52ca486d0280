//! One transcoding proxy. It tracks what is held and the delays; the policy and `choose_source`
//! decide.

use std::time::{Duration, Instant};

use enroute_placement::model::VersionSet;
use enroute_placement::policy::{
    Admission, Baseline, CopyId, Offer, Policy, PolicyKind, Source, choose_source,
};

use super::workload::Workload;

const BETWEEN_QUERIES: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Method {
    /// MASP with EBR.
    Resp,
    /// EBR, with sources taken only from adjacent versions.
    Matc,
    Mpr,
    /// As `Greedy`, and a miss keeps the original too.
    Ae,
    Greedy,
    Lru,
}

impl Method {
    pub(super) const ALL: [Self; 6] =
        [Self::Resp, Self::Matc, Self::Mpr, Self::Ae, Self::Greedy, Self::Lru];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Resp => "resp",
            Self::Matc => "matc+ebr",
            Self::Mpr => "mpr",
            Self::Ae => "ae",
            Self::Greedy => "greedy",
            Self::Lru => "lru",
        }
    }

    fn policy(self, capacity: u64) -> Box<dyn Policy> {
        match self {
            Self::Resp | Self::Matc => PolicyKind::Resp.build(capacity),
            Self::Mpr => Baseline::Mpr.build(capacity),
            Self::Ae | Self::Greedy => Baseline::Greedy.build(capacity),
            Self::Lru => PolicyKind::Lru.build(capacity),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Measured {
    pub(super) delay_saving: f64,
    pub(super) exact_hit_ratio: f64,
    pub(super) took: Duration,
}

/// Answers every query, starting from an empty cache.
pub(super) fn replay(workload: &Workload, method: Method) -> Measured {
    let start = Instant::now();
    let mut proxy = Proxy {
        workload,
        method,
        policy: method.policy(workload.capacity),
        held: vec![VersionSet::EMPTY; workload.objects.len()],
        now: Duration::ZERO,
    };
    let (mut paid, mut uncached, mut exact_hits) = (0.0, 0.0, 0_u32);
    for &(object, version) in &workload.queries {
        proxy.now += BETWEEN_QUERIES;
        uncached += workload.objects[object].miss_ms(version);
        if proxy.held[object].contains(version) {
            proxy.policy.hit(CopyId { object: object as u64, version }, 1, proxy.now);
            exact_hits += 1;
        } else {
            paid += proxy.fill(object, version);
        }
    }
    Measured {
        delay_saving: 1.0 - paid / uncached,
        exact_hit_ratio: f64::from(exact_hits) / workload.queries.len() as f64,
        took: start.elapsed(),
    }
}

struct Proxy<'a> {
    workload: &'a Workload,
    method: Method,
    policy: Box<dyn Policy>,
    held: Vec<VersionSet>,
    now: Duration,
}

impl Proxy<'_> {
    /// Makes a version that is not held, offers it to the policy, and returns the delay.
    fn fill(&mut self, id: usize, version: usize) -> f64 {
        let object = &self.workload.objects[id];
        let transcode =
            if self.method == Method::Matc { &object.adjacent } else { &object.shortest };
        let miss_ms = object.miss_ms(version);
        let (derived_from, ms) =
            match choose_source(transcode, self.held[id], version, Some(miss_ms)) {
                Source::Derive { from, ms } => (Some(from), ms),
                Source::Upstream => (None, miss_ms),
            };
        let offer = |version, requests| Offer {
            copy: CopyId { object: id as u64, version },
            size: object.sizes[version],
            requests,
            upstream_ms: object.miss_ms(version),
            derived_from,
            yields: VersionSet::ALL,
            transcode,
        };
        self.admit(&offer(version, 1));
        let fetched_a_source = derived_from.is_none() && version != 0;
        if self.method == Method::Ae && fetched_a_source && !self.held[id].contains(0) {
            self.admit(&offer(0, 0));
        }
        ms
    }

    fn admit(&mut self, offer: &Offer<'_>) {
        if let Admission::Admitted { evicted } = self.policy.admit(offer, self.now) {
            let held = &mut self.held[offer.copy.object as usize];
            *held = held.with(offer.copy.version);
            for CopyId { object, version } in evicted {
                self.held[object as usize] = self.held[object as usize].without(version);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::super::workload::Setting;
    use super::*;

    #[test]
    fn no_room_saves_nothing_and_ample_room_misses_each_version_once() {
        let setting = Setting {
            objects: 20,
            skew: 1.0,
            diversity: 200.0,
            capacity_ratio: 9.0,
            queries: 1000,
        };
        let ample = Workload::new(setting, 1);
        let none = Workload::new(Setting { capacity_ratio: 0.0, ..setting }, 1);
        let repeats = 1000 - ample.queries.iter().collect::<HashSet<_>>().len();
        for method in Method::ALL {
            let outcome = replay(&none, method);
            assert_eq!((outcome.delay_saving, outcome.exact_hit_ratio), (0.0, 0.0));
            let hits = (replay(&ample, method).exact_hit_ratio * 1000.0).round() as usize;
            // AE alone holds originals before they are asked for.
            assert_eq!(hits.cmp(&repeats), (method == Method::Ae).cmp(&false), "{}", method.name());
        }
    }
}
