//! The way of one request through the nodes, and what they keep of its answer.

use std::time::Duration;

use enroute_placement::model::Link;
use enroute_placement::planner::Via;
use enroute_placement::policy::CopyId;

use super::cache::{Arrival, Cache};
use super::figures::{Purpose, Tally};
use super::held::{Held, Steps};
use super::{Item, Scenario, Scheme};

/// What one node asks of another, or a client of a node.
pub(super) struct Ask<'a, I> {
    pub(super) object: &'a I,
    pub(super) version: usize,
    pub(super) purpose: Purpose,
    pub(super) most_steps: Steps,
    pub(super) now: Duration,
}

impl<I> Clone for Ask<'_, I> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<I> Copy for Ask<'_, I> {}

impl<'a, I: Item> Ask<'a, I> {
    pub(super) fn copy(&self) -> CopyId {
        CopyId { object: self.object.id(), version: self.version }
    }

    fn requests(&self) -> u32 {
        (self.purpose == Purpose::Request).into()
    }

    /// The grade of what is asked for, if it is made from a copy of this grade.
    pub(super) fn grade_from(&self, source: &I::Grade) -> I::Grade {
        self.object.grade_after(source, self.version, self.most_steps < Steps::BEYOND)
    }

    /// The copy that `answer` brings from upstream, for the node to keep or not.
    #[inline]
    pub(super) fn arrival(&self, answer: &Answer<I::Grade>) -> Arrival<'a, I> {
        Arrival {
            object: self.object,
            copy: Held::new(self.version, answer.grade),
            requests: self.requests(),
            upstream_ms: answer.ms,
            derived: None,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Answer<G> {
    pub(super) ms: f64,
    pub(super) grade: G,
    /// The links that it has crossed.
    pub(super) hops: usize,
    pub(super) is_hit: bool,
    pub(super) is_derived: bool,
}

impl<G> Answer<G> {
    /// Of a node or the origin that has the very copy.
    #[inline]
    fn ready(grade: G, is_hit: bool) -> Self {
        Self { ms: 0.0, grade, hops: 0, is_hit, is_derived: false }
    }

    /// This answer after one more transcode, which takes `ms`.
    #[inline]
    fn derived(self, ms: f64, tally: &mut Tally) -> Self {
        tally.transcode_ms += ms;
        Self { ms: self.ms + ms, is_derived: true, ..self }
    }
}

pub(super) struct Network<'a, I: Item> {
    pub(super) scenario: &'a Scenario,
    scheme: Scheme,
    pub(super) caches: Vec<Cache<I>>,
    pub(super) tally: Tally,
    /// The nodes that the current request has passed; kept only to spare an allocation.
    missed: Vec<usize>,
}

impl<'a, I: Item> Network<'a, I> {
    /// `listed` is the number of versions, if they are those of one short list.
    pub(super) fn new(scenario: &'a Scenario, scheme: Scheme, listed: Option<usize>) -> Self {
        let caches = scenario.cluster.nodes.iter().map(|node| {
            let policy = match listed {
                Some(_) => scheme.policy(scenario.policy, node.capacity),
                None => scheme.kind(scenario.policy).build_for_recipes(node.capacity),
            };
            Cache::new(policy, node.capacity, scenario, listed)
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
    pub(super) fn answer(&mut self, node: usize, ask: Ask<'_, I>) -> Answer<I::Grade> {
        if !self.scheme.derives() {
            return self.answer_plainly(node, ask);
        }
        if let Some(answer) = self.answer_here(node, ask) {
            return answer;
        }
        let answer = self.ask_sideways(node, ask).unwrap_or_else(|| self.ask_upstream(node, ask));
        self.caches[node].measure_upstream(ask.object, ask.version, answer.ms);
        // Schemes that keep one version a node place their copies later, once the answer's whole
        // way is known.
        if !self.scheme.keeps_one_version() {
            self.caches[node].offer(&ask.arrival(&answer), ask.now);
        }
        answer
    }

    /// Caches that know nothing of versions, behind a resizer at the origin's link.
    #[inline]
    fn answer_plainly(&mut self, entry: usize, ask: Ask<'_, I>) -> Answer<I::Grade> {
        let (nodes, Ask { object, version, .. }) = (&self.scenario.cluster.nodes, ask);
        let mut holder = Some(entry);
        while let Some(node) = holder
            && !self.caches[node].look_up(ask.copy(), ask.now)
        {
            self.missed.push(node);
            holder = nodes[node].parent;
        }
        let mut answer = Answer::ready(object.grade_at_origin(0), holder.is_some());
        while let Some(node) = self.missed.pop() {
            let is_top = nodes[node].parent.is_none();
            let sent = if is_top { object.origin_source(version) } else { version };
            let bytes = object.size(sent);
            answer.ms += nodes[node].link.cost(bytes);
            answer.hops += 1;
            self.tally.transfer(bytes, ask.purpose, is_top);
            if sent != version {
                let source = Held::new(sent, object.grade_at_origin(sent));
                answer = answer.derived(object.derive_ms(&source, version), &mut self.tally);
            }
            if self.scheme != Scheme::None && (self.scheme != Scheme::Lcd || answer.hops == 1) {
                self.caches[node].admit(&ask.arrival(&answer), ask.now);
            }
        }
        answer
    }

    fn answer_here(&mut self, node: usize, ask: Ask<'_, I>) -> Option<Answer<I::Grade>> {
        let cache = &mut self.caches[node];
        if let Some(&Held { grade, .. }) = cache.held().get(ask.copy())
            && I::steps(&grade) <= ask.most_steps
        {
            if ask.purpose == Purpose::Request {
                cache.hit(ask.copy(), ask.now);
            }
            return Some(Answer::ready(grade, true));
        }
        if cache.route(ask.copy()).is_none() { self.derive(node, ask) } else { None }
    }

    fn derive(&mut self, node: usize, ask: Ask<'_, I>) -> Option<Answer<I::Grade>> {
        // With recipes, going to the origin would only bring another source.
        let may_ask =
            self.scenario.cluster.nodes[node].parent.is_some() || ask.object.listed().is_some();
        let source = self.caches[node].source(ask.object, ask.version, ask.most_steps, may_ask)?;
        let (source, ms) = self.by_the_ladder(node, source, ask);
        let cache = &mut self.caches[node];
        let answer =
            Answer::ready(ask.grade_from(&source.grade), true).derived(ms, &mut self.tally);
        if self.scheme.keeps_one_version() {
            cache.hit(CopyId { version: source.version, ..ask.copy() }, ask.now);
        } else {
            let upstream_ms = cache.upstream_ms(ask.object, ask.version).unwrap_or(ms);
            let derived = Some((source.version, ms));
            cache.offer(&Arrival { upstream_ms, derived, ..ask.arrival(&answer) }, ask.now);
        }
        Some(answer)
    }

    /// Makes the rungs that are due between `source` and what is asked for. Returns the copy to
    /// derive from, and what all the deriving takes.
    #[inline]
    fn by_the_ladder(
        &mut self,
        node: usize,
        mut source: Held<I::Grade>,
        ask: Ask<'_, I>,
    ) -> (Held<I::Grade>, f64) {
        let (cache, Ask { object, version, now, .. }) = (&mut self.caches[node], ask);
        let mut ms = 0.0;
        while I::steps(&source.grade).next() < ask.most_steps
            && let Some(rung) = object.rung_due(&mut cache.ladder, &source.grade, version, now)
        {
            let made = Held::new(rung, object.grade_after(&source.grade, rung, true));
            let rung_ms = object.derive_ms(&source, rung);
            if !(rung_ms + object.derive_ms(&made, version)).is_finite() {
                break;
            }
            (source, ms) = (made, ms + rung_ms);
            cache.offer_unasked(object, made, now);
            let is_held = cache.held().get(CopyId { version: rung, ..ask.copy() }).is_some();
            object.settle_rung(&mut cache.ladder, rung, is_held, now);
        }
        (source, ms + object.derive_ms(&source, version))
    }

    /// Follows the plan's sideways route to a QoS replica. `None` if there is no such route, or the
    /// replica has not been filled yet.
    fn ask_sideways(&mut self, node: usize, ask: Ask<'_, I>) -> Option<Answer<I::Grade>> {
        let Via::Sideways(path) = self.caches[node].route(ask.copy())?.clone() else {
            return None;
        };
        let mut answer = self.answer_here(*path.last()?, ask)?;
        let bytes = ask.object.size(ask.version);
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

    fn ask_upstream(&mut self, node: usize, ask: Ask<'_, I>) -> Answer<I::Grade> {
        let place = &self.scenario.cluster.nodes[node];
        let Ask { object, version, .. } = ask;
        let fetched = if place.parent.is_none() || self.scheme == Scheme::Ae {
            Ask { version: object.origin_source(version), ..ask }
        } else {
            ask
        };
        let mut answer = match place.parent {
            Some(parent) => self.answer(parent, fetched),
            None => Answer::ready(object.grade_at_origin(fetched.version), false),
        };
        let bytes = object.size(fetched.version);
        answer.ms += place.link.cost(bytes);
        answer.hops += 1;
        self.tally.transfer(bytes, ask.purpose, place.parent.is_none());
        if fetched.version == version {
            return answer;
        }

        if !self.scheme.keeps_one_version() {
            self.caches[node].offer(&Arrival { requests: 0, ..fetched.arrival(&answer) }, ask.now);
        }
        let (source, ms) = self.by_the_ladder(node, Held::new(fetched.version, answer.grade), ask);
        Answer { grade: ask.grade_from(&source.grade), ..answer }.derived(ms, &mut self.tally)
    }
}
