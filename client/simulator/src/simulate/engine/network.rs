//! The way of one request through the nodes, and what they keep of its answer.

use std::time::Duration;

use enroute_placement::model::{Link, Object, VersionSet};
use enroute_placement::planner::Via;
use enroute_placement::policy::{CopyId, Source};

use super::cache::{Arrival, Cache};
use super::figures::{Purpose, Tally};
use super::held::{Held, Steps};
use super::{Scenario, Scheme};

/// What one node asks of another, or a client of a node.
#[derive(Clone, Copy)]
pub(super) struct Ask<'a> {
    pub(super) object: &'a Object,
    pub(super) version: usize,
    pub(super) purpose: Purpose,
    pub(super) most_steps: Steps,
    pub(super) now: Duration,
}

impl<'a> Ask<'a> {
    fn copy(&self) -> CopyId {
        CopyId { object: self.object.id, version: self.version }
    }

    fn requests(&self) -> u32 {
        (self.purpose == Purpose::Request).into()
    }

    /// The copy that `answer` brings from upstream, for the node to keep or not.
    #[inline]
    pub(super) fn arrival(&self, answer: &Answer) -> Arrival<'a> {
        Arrival {
            object: self.object,
            version: self.version,
            steps: answer.steps,
            requests: self.requests(),
            upstream_ms: answer.ms,
            derived_from: None,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Answer {
    pub(super) ms: f64,
    pub(super) steps: Steps,
    /// The links that it has crossed.
    pub(super) hops: usize,
    pub(super) is_hit: bool,
    pub(super) is_derived: bool,
}

impl Answer {
    const FROM_ORIGIN: Self =
        Self { ms: 0.0, steps: Steps::NONE, hops: 0, is_hit: false, is_derived: false };

    /// This answer after one more transcode, which takes `ms`.
    #[inline]
    fn derived(self, ms: f64, tally: &mut Tally) -> Self {
        tally.transcode_ms += ms;
        Self { ms: self.ms + ms, steps: self.steps.next(), is_derived: true, ..self }
    }
}

pub(super) struct Network<'a> {
    pub(super) scenario: &'a Scenario,
    scheme: Scheme,
    pub(super) caches: Vec<Cache>,
    pub(super) tally: Tally,
    /// The nodes that the current request has passed; kept only to spare an allocation.
    missed: Vec<usize>,
}

impl<'a> Network<'a> {
    pub(super) fn new(scenario: &'a Scenario, scheme: Scheme) -> Self {
        let source_steps = if scenario.guards_quality { Steps::SOURCE } else { Steps::BEYOND };
        let caches = scenario.cluster.nodes.iter().map(|node| {
            let policy = scheme.policy(scenario.policy, node.capacity);
            let versions = scenario.versions.list().len();
            Cache::new(policy, node.capacity, scenario.copy_overhead, source_steps, versions)
        });
        Self {
            scenario,
            scheme,
            caches: caches.collect(),
            tally: Tally::default(),
            missed: Vec::new(),
        }
    }

    /// Has `node` answer: from what it holds, by the plan's route, or from upstream.
    pub(super) fn answer(&mut self, node: usize, ask: Ask<'_>) -> Answer {
        if !self.scheme.derives() {
            return self.answer_plainly(node, ask);
        }
        if let Some(answer) = self.answer_here(node, ask) {
            return answer;
        }
        let answer = self.ask_sideways(node, ask).unwrap_or_else(|| self.ask_upstream(node, ask));
        self.caches[node].measure_upstream(ask.version, answer.ms);
        // Schemes that keep one version a node place their copies later, once the answer's whole
        // way is known.
        if !self.scheme.keeps_one_version() {
            self.caches[node].offer(&ask.arrival(&answer), ask.now);
        }
        answer
    }

    /// Caches that know nothing of versions, behind a resizer at the origin's link.
    #[inline]
    fn answer_plainly(&mut self, entry: usize, ask: Ask<'_>) -> Answer {
        let (nodes, Ask { object, version, .. }) = (&self.scenario.cluster.nodes, ask);
        let mut holder = Some(entry);
        while let Some(node) = holder
            && !self.caches[node].look_up(ask.copy(), ask.now)
        {
            self.missed.push(node);
            holder = nodes[node].parent;
        }
        let mut answer = Answer { is_hit: holder.is_some(), ..Answer::FROM_ORIGIN };
        while let Some(node) = self.missed.pop() {
            let is_top = nodes[node].parent.is_none();
            let sent = if is_top { origin_source(object, version) } else { version };
            answer.ms += nodes[node].link.cost(object.sizes[sent]);
            answer.hops += 1;
            self.tally.transfer(object.sizes[sent], ask.purpose, is_top);
            if sent != version {
                answer = answer.derived(object.transcode.cost(sent, version), &mut self.tally);
            }
            if self.scheme != Scheme::None && (self.scheme != Scheme::Lcd || answer.hops == 1) {
                self.caches[node].admit(&ask.arrival(&answer), ask.now);
            }
        }
        answer
    }

    fn answer_here(&mut self, node: usize, ask: Ask<'_>) -> Option<Answer> {
        let cache = &mut self.caches[node];
        let held = cache.held(ask.object.id);
        let steps = held.steps(ask.version);
        if held.versions.contains(ask.version) && steps <= ask.most_steps {
            if ask.purpose == Purpose::Request {
                cache.hit(ask.copy(), ask.now);
            }
            return Some(Answer { steps, is_hit: true, ..Answer::FROM_ORIGIN });
        }
        let may_derive = cache.route(ask.copy()).is_none();
        if may_derive && !held.versions.is_empty() { self.derive(node, held, ask) } else { None }
    }

    fn derive(&mut self, node: usize, held: Held, ask: Ask<'_>) -> Option<Answer> {
        let cache = &mut self.caches[node];
        let Source::Derive { from, ms } =
            cache.source(held, ask.object, ask.version, ask.most_steps)
        else {
            return None;
        };
        self.tally.transcode_ms += ms;
        let steps = held.steps(from).next();
        let answer = Answer { ms, steps, hops: 0, is_hit: true, is_derived: true };
        if self.scheme.keeps_one_version() {
            cache.hit(CopyId { version: from, ..ask.copy() }, ask.now);
        } else {
            let upstream_ms = cache.upstream_ms(ask.version).unwrap_or(ms);
            let arrival = Arrival { upstream_ms, derived_from: Some(from), ..ask.arrival(&answer) };
            cache.offer(&arrival, ask.now);
        }
        Some(answer)
    }

    /// Follows the plan's sideways route to a QoS replica. `None` if there is no such route, or the
    /// replica has not been filled yet.
    fn ask_sideways(&mut self, node: usize, ask: Ask<'_>) -> Option<Answer> {
        let Via::Sideways(path) = self.caches[node].route(ask.copy())?.clone() else {
            return None;
        };
        let mut answer = self.answer_here(*path.last()?, ask)?;
        let bytes = ask.object.sizes[ask.version];
        for (&near, &far) in std::iter::once(&node).chain(&path).zip(&path) {
            let costs = self.links_between(near, far).map(|link| link.cost(bytes));
            answer.ms += costs.fold(f64::INFINITY, f64::min);
            answer.hops += 1;
            self.tally.transfer(bytes, ask.purpose, false);
        }
        Some(answer)
    }

    fn links_between(&self, a: usize, b: usize) -> impl Iterator<Item = Link> {
        let cluster = &self.scenario.cluster;
        let up = |child: usize, parent| {
            Some(cluster.nodes[child].link).filter(|_| cluster.nodes[child].parent == Some(parent))
        };
        let sideways =
            cluster.sideways.iter().filter(move |side| [[a, b], [b, a]].contains(&side.ends));
        up(a, b).into_iter().chain(up(b, a)).chain(sideways.map(|side| side.link))
    }

    fn ask_upstream(&mut self, node: usize, ask: Ask<'_>) -> Answer {
        let place = &self.scenario.cluster.nodes[node];
        let Ask { object, version, .. } = ask;
        let fetched = if place.parent.is_none() || self.scheme == Scheme::Ae {
            Ask { version: origin_source(object, version), ..ask }
        } else {
            ask
        };
        let mut answer =
            place.parent.map_or(Answer::FROM_ORIGIN, |parent| self.answer(parent, fetched));
        answer.ms += place.link.cost(object.sizes[fetched.version]);
        answer.hops += 1;
        self.tally.transfer(object.sizes[fetched.version], ask.purpose, place.parent.is_none());
        if fetched.version == version {
            return answer;
        }

        if !self.scheme.keeps_one_version() {
            self.caches[node].offer(&Arrival { requests: 0, ..fetched.arrival(&answer) }, ask.now);
        }
        answer.derived(object.transcode.cost(fetched.version, version), &mut self.tally)
    }
}

/// The smallest version at the origin from which `version` can be had.
#[inline]
fn origin_source(object: &Object, version: usize) -> usize {
    if object.at_origin.contains(version) {
        return version;
    }
    if object.at_origin == VersionSet::ORIGINAL {
        return 0;
    }
    let served = object.at_origin & VersionSet::first(object.sizes.len());
    let sources = served.iter().filter(|&from| object.transcode.cost(from, version).is_finite());
    sources.min_by_key(|&from| object.sizes[from]).unwrap_or(0)
}
