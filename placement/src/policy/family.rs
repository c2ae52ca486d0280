//! Hung and Chen's profit for an object with any number of versions.
//!
//! Only the held versions are listed. All the others are one count, the *rest*, of which each source
//! knows how much it could serve. So a flood of distinct recipes makes nothing grow, and rightly
//! makes the object's sources more valuable.

use smallvec::{SmallVec, smallvec};

use super::copies::{Context, Copies, Kept, NOWHERE, Tenure};
use super::history::{History, Trace};
use super::kin::Misses;
use super::profit::{note_upstream, plausible_ms};
use super::returns::LastAsked;
use super::{CopyId, Kin, Offer};

/// A set of members, by index.
type Members = u128;
const MOST_MEMBERS: usize = Members::BITS as usize;
/// The version under which the history has the rest.
const REST: usize = usize::MAX;

/// A held version, or one that an exchange is deciding on.
struct Member {
    version: usize,
    size: u64,
    sources: Members,
    requests: f32,
    upstream_ms: f32,
    decode_ms: f32,
    encode_ms: f32,
    /// The requests among the rest that it could serve.
    reach: f32,
    place: u32,
    tenure: Tenure,
    is_source: bool,
}

impl Member {
    fn kept(&self) -> Kept {
        Kept {
            version: self.version,
            size: self.size,
            is_asked: self.requests > 0.0,
            place: self.place,
        }
    }
}

#[derive(Default)]
pub(super) struct Family {
    members: Vec<Member>,
    /// The requests for versions that are not members.
    rest: f32,
    /// What those cost upstream on average, less what encoding them here would.
    rest_ms: f32,
}

/// The cheapest way to answer some requests, and the cost of the next cheapest.
struct Ways {
    /// A member; `None` is upstream.
    best: Option<usize>,
    best_ms: f32,
    next_ms: f32,
}

impl Ways {
    fn upstream(ms: f32) -> Self {
        Self { best: None, best_ms: ms, next_ms: ms }
    }

    fn add(&mut self, member: usize, ms: f32) {
        if ms < self.best_ms {
            *self = Self { best: Some(member), best_ms: ms, next_ms: self.best_ms };
        } else {
            self.next_ms = self.next_ms.min(ms);
        }
    }

    /// Only the best would be missed, and by no more than its lead.
    fn credit(&self, requests: f32, profits: &mut [f64]) {
        if let Some(best) = self.best {
            profits[best] += f64::from(requests) * f64::from(self.next_ms - self.best_ms);
        }
    }
}

fn each(mut members: Members) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let at = (members != 0).then(|| members.trailing_zeros() as usize)?;
        members &= members - 1;
        Some(at)
    })
}

impl Family {
    fn find(&self, version: usize) -> Option<usize> {
        self.members.iter().position(|member| member.version == version)
    }

    fn those(&self, is_in: impl Fn(&Member) -> bool) -> Members {
        let chosen = self.members.iter().enumerate().filter(|(_, member)| is_in(member));
        chosen.fold(0, |set, (at, _)| set | 1 << at)
    }

    fn held(&self) -> Members {
        self.those(|member| member.tenure != Tenure::Absent)
    }

    /// Each member's marginal profit, if those `held` were.
    fn profits(&self, held: Members) -> SmallVec<[f64; 16]> {
        let mut profits = smallvec![0.0; self.members.len()];
        for (at, asked) in self.members.iter().enumerate() {
            let mut ways = Ways::upstream(asked.upstream_ms);
            if held >> at & 1 == 1 {
                ways.add(at, 0.0);
            }
            for source in each(asked.sources & held) {
                ways.add(source, self.members[source].decode_ms + asked.encode_ms);
            }
            ways.credit(asked.requests, &mut profits);
        }
        // A source is taken to serve all of the rest that one of less reach does.
        let reaches = each(held).map(|at| (self.members[at].reach, at));
        let mut reaches: SmallVec<[_; 16]> = reaches.filter(|&(reach, _)| reach > 0.0).collect();
        reaches.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let mut ways = Ways::upstream(self.rest_ms);
        for (rank, &(reach, source)) in reaches.iter().enumerate() {
            ways.add(source, self.members[source].decode_ms);
            ways.credit(reach - reaches.get(rank + 1).map_or(0.0, |next| next.0), &mut profits);
        }
        profits
    }

    /// Moves requests into the rest, or out of it, for a version that has these `sources`.
    fn shift_rest(&mut self, requests: f32, sources: Members) {
        self.rest = (self.rest + requests).max(0.0);
        for (at, member) in self.members.iter_mut().enumerate() {
            let change = if sources >> at & 1 == 1 { requests } else { 0.0 };
            member.reach = (member.reach + change).max(0.0).min(self.rest);
        }
    }

    /// Makes a version a member, with the requests that the history has for it.
    fn enrol(&mut self, copy: CopyId, sources: Members, context: &mut Context<Misses>) -> usize {
        let trace = context.history.take(copy);
        let requests = trace.map_or(0.0, |trace| context.age.amount(trace.level) as f32);
        self.shift_rest(-requests, sources);
        // Most objects have one or two, and doubling would leave much of the room empty.
        self.members.reserve_exact(1);
        self.members.push(Member {
            version: copy.version,
            size: 0,
            sources,
            requests,
            upstream_ms: trace.map_or(0.0, |trace| trace.upstream_ms),
            decode_ms: 0.0,
            encode_ms: 0.0,
            reach: 0.0,
            place: NOWHERE,
            tenure: Tenure::Absent,
            is_source: false,
        });
        self.members.len() - 1
    }

    /// Adds a member to the rest. The last one takes its index.
    fn dismiss(&mut self, at: usize) -> Member {
        let Member { requests, sources, upstream_ms, encode_ms, .. } = self.members[at];
        self.shift_rest(requests, sources);
        if requests > 0.0 {
            let ms = (upstream_ms - encode_ms).max(0.0);
            self.rest_ms += (ms - self.rest_ms) * (requests / self.rest);
        }
        let last = self.members.len() - 1;
        for Member { sources, .. } in &mut self.members {
            *sources = (*sources & !(1 << at) | (*sources >> last & 1) << at) & !(1 << last);
        }
        self.members.swap_remove(at)
    }
}

impl Copies for Family {
    type Shared = Misses;

    fn learn(misses: &mut Misses, offer: &Offer<'_>, kin: &Kin<'_>) -> bool {
        if let Some(recipe) = kin.recipe.filter(|_| offer.requests > 0) {
            misses.note(recipe);
        }
        true
    }

    fn recall(object: u64, context: &mut Context<Misses>) -> (Self, Option<LastAsked>) {
        let Some(trace) = context.history.take(CopyId { object, version: REST }) else {
            return (Self::default(), None);
        };
        let rest = context.age.amount(trace.level) as f32;
        (Self { members: Vec::new(), rest, rest_ms: trace.upstream_ms }, Some(trace.last))
    }

    fn settle(&mut self, object: u64, unit: f64, last: LastAsked, history: &mut History) {
        let mut remember = |version, requests: f32, upstream_ms| {
            let level = unit + f64::from(requests).log2();
            history.put(CopyId { object, version }, Trace { level, upstream_ms, last });
        };
        while let Some(at) = self.members.iter().rposition(|one| one.tenure == Tenure::Absent) {
            let Member { version, requests, upstream_ms, .. } = self.dismiss(at);
            remember(version, requests, upstream_ms);
        }
        if self.members.is_empty() {
            remember(REST, self.rest, self.rest_ms);
        } else if self.members.capacity() > 2 * self.members.len() {
            self.members.shrink_to_fit();
        }
    }

    fn note(&mut self, offer: &Offer<'_>, kin: &Kin<'_>, context: &mut Context<Misses>) {
        let version = offer.copy.version;
        let sources = self.those(|one| {
            one.is_source && one.version != version && kin.sources.contains(&one.version)
        });
        let at = match self.find(version) {
            Some(at) => at,
            None if self.members.len() == MOST_MEMBERS => return,
            None => self.enrol(offer.copy, sources, context),
        };
        let is_source = !offer.yields.is_empty();
        for other in &mut self.members {
            let is_yielded = is_source && kin.yields.contains(&other.version);
            other.sources = other.sources & !(1 << at) | Members::from(is_yielded) << at;
        }
        let member = &mut self.members[at];
        if !is_source {
            member.reach = 0.0;
        } else if !member.is_source && self.rest > 0.0 {
            member.reach = self.rest * context.shared.share_of(kin);
        }
        (member.size, member.sources, member.is_source) = (offer.size, sources, is_source);
        member.requests += offer.requests as f32;
        member.decode_ms = plausible_ms(kin.decode_ms);
        member.encode_ms = plausible_ms(kin.encode_ms);
        note_upstream(&mut member.upstream_ms, offer);
    }

    fn requests(&self) -> f64 {
        self.members.iter().fold(self.rest.into(), |sum, member| sum + f64::from(member.requests))
    }

    fn add_requests(&mut self, version: usize, count: u32) {
        if let Some(at) = self.find(version) {
            self.members[at].requests += count as f32;
        }
    }

    fn scale_requests(&mut self, factor: f64) {
        let counts = self.members.iter_mut().flat_map(|one| [&mut one.requests, &mut one.reach]);
        for count in counts.chain([&mut self.rest]) {
            *count = (f64::from(*count) * factor) as f32;
        }
    }

    fn tenure(&self, version: usize) -> Tenure {
        self.find(version).map_or(Tenure::Absent, |at| self.members[at].tenure)
    }

    fn set_tenure(&mut self, version: usize, tenure: Tenure) {
        if let Some(at) = self.find(version) {
            self.members[at].tenure = tenure;
        }
    }

    fn is_any_held(&self) -> bool {
        self.members.iter().any(|member| member.tenure != Tenure::Absent)
    }

    fn pinned(&self) -> usize {
        self.members.iter().filter(|member| member.tenure == Tenure::Pinned).count()
    }

    fn kept(&self) -> impl Iterator<Item = Kept> {
        self.members.iter().filter(|one| one.tenure == Tenure::Opportunistic).map(Member::kept)
    }

    fn move_to(&mut self, version: usize, place: u32) -> u32 {
        let at = self.find(version);
        at.map_or(NOWHERE, |at| std::mem::replace(&mut self.members[at].place, place))
    }

    fn marginal_profit(&self, version: usize, _: &Misses) -> Option<(u64, f64)> {
        let at = self.find(version)?;
        Some((self.members[at].size, self.profits(self.held() | 1 << at)[at]))
    }

    fn revalue(&mut self, _: &Misses, mut rank: impl FnMut(Kept, f64) -> u32) {
        if self.kept().next().is_none() {
            return;
        }
        let profits = self.profits(self.held());
        for (member, &profit) in self.members.iter_mut().zip(&profits) {
            if member.tenure == Tenure::Opportunistic {
                member.place = rank(member.kept(), profit);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::model::{Transcode, VersionSet};
    use crate::policy::history::Age;
    use crate::policy::profit::{NO_COSTS, Record};

    /// The profits of held versions are those that a matrix gives, whichever members have left.
    #[test]
    fn it_agrees_with_a_matrix_on_the_versions_that_are_held() {
        const VERSIONS: usize = 12;
        let mut rng = StdRng::seed_from_u64(1);
        for _ in 0..200 {
            let ms: [f64; VERSIONS] = std::array::from_fn(|_| rng.random_range(1..40).into());
            let can: [[bool; VERSIONS]; VERSIONS] = rng.random();
            let cost = |from: usize, to: usize| ms[from] + ms[to] / 2.0;
            let matrix = Transcode::matrix(VERSIONS, |from, to| match can[from][to] {
                true => cost(from, to),
                false => f64::INFINITY,
            });
            let (shared, history, age) = (Misses::default(), History::new(0), Age::new(1.0));
            let mut context = Context { shared, history, age };
            let (mut family, mut record) = (Family::default(), Record::default());
            let held = VersionSet(rng.random()) & VersionSet::first(VERSIONS);
            for version in 0..VERSIONS {
                let offer = Offer {
                    copy: CopyId { object: 1, version },
                    size: 1,
                    requests: if held.contains(version) { rng.random_range(0..9) } else { 0 },
                    upstream_ms: rng.random_range(0..60).into(),
                    derived_from: None,
                    yields: VersionSet::ALL,
                    transcode: &matrix,
                };
                let sources = Vec::from_iter((0..version).filter(|&from| can[from][version]));
                let yields = Vec::from_iter((0..version).filter(|&to| can[version][to]));
                let mut kin = Kin { sources: &sources, yields: &yields, ..Kin::default() };
                (kin.decode_ms, kin.encode_ms) = (ms[version], ms[version] / 2.0);
                family.note(&offer, &kin, &mut context);
                record.note(&offer, &NO_COSTS);
            }
            held.iter().for_each(|version| family.set_tenure(version, Tenure::Pinned));
            family.settle(1, 0.0, LastAsked::default(), &mut context.history);
            for version in held.iter() {
                let expected = record.marginal_profit(version, held, &NO_COSTS);
                assert_eq!(family.marginal_profit(version, &context.shared), Some((1, expected)));
            }
        }
    }
}
