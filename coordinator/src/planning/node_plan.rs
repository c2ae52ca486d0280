//! One node's part of a plan, and the messages that bring the node to it from an earlier one.

use std::{collections::VecDeque, sync::Arc};

use enroute_proto::{Assignment, Filled, ObjectPlan, Plan};
use enroute_protocol::coordinator::PlanPart;
use foldhash::HashMap;
use prost::Message;

use super::variants::Sample;

const PART_OBJECTS: usize = 5000;
const PART_BYTES: usize = 512 << 10;

#[derive(Default)]
pub(crate) struct NodePlan {
    pub(crate) epoch: u64,
    pub(crate) copies: u64,
    pub(crate) bytes: u64,
    objects: HashMap<Arc<str>, Arc<Entry>>,
}

struct Entry {
    /// Every epoch from this one on has asked the same of the node.
    since: u64,
    /// Without its samples, which all nodes share.
    plan: ObjectPlan,
    samples: Arc<[Sample]>,
}

impl NodePlan {
    pub(super) fn new(epoch: u64) -> Self {
        Self { epoch, ..Self::default() }
    }

    /// `last` is the node's part of the epoch before, if it had one.
    pub(super) fn insert(
        &mut self,
        name: &Arc<str>,
        plan: ObjectPlan,
        samples: &Arc<[Sample]>,
        last: Option<&Self>,
    ) {
        let fills = !plan.assignments.is_empty() || !plan.branches.is_empty();
        let samples = if fills { Arc::clone(samples) } else { Arc::default() };
        self.copies += plan.assignments.len() as u64;
        self.bytes += plan.assignments.iter().map(|copy| copy.bytes).sum::<u64>();
        let kept = last.and_then(|last| last.objects.get(name));
        let kept = kept
            .filter(|entry| asks_the_same(&entry.plan, &plan) && entry.samples == samples)
            .cloned();
        let entry = kept.unwrap_or_else(|| Arc::new(Entry { since: self.epoch, plan, samples }));
        self.objects.insert(Arc::clone(name), entry);
    }

    /// The epoch from which the node has been asked for what it now is of `object`.
    pub(crate) fn since(&self, object: &str) -> u64 {
        self.objects.get(object).map_or(0, |entry| entry.since)
    }

    pub(crate) fn assignment(&self, object: &str, version: &str) -> Option<&Assignment> {
        self.objects.get(object)?.plan.assignments.iter().find(|copy| copy.version == version)
    }

    /// Whether a node whose last word was `filled` holds this assigned copy.
    pub(crate) fn is_held(&self, object: &str, version: &str, filled: &Filled) -> bool {
        filled.epoch >= self.since(object)
            && !filled.missing.iter().any(|copy| copy.object == object && copy.version == version)
    }
}

impl PlanPart for NodePlan {
    fn epoch(&self) -> u64 {
        self.epoch
    }

    fn messages(&self, base: Option<&Self>) -> VecDeque<Plan> {
        let base_epoch = base.map_or(0, |base| base.epoch);
        let empty = Plan { epoch: self.epoch, base_epoch, ..Plan::default() };
        let mut parts = Parts { done: VecDeque::new(), open: empty, bytes: 0 };
        for entry in self.objects.values().filter(|entry| entry.since > base_epoch) {
            let samples = entry.samples.iter().map(Sample::message).collect();
            let plan = ObjectPlan { samples, ..entry.plan.clone() };
            parts.with_room(plan.encoded_len()).objects.push(plan);
        }
        let earlier = base.into_iter().flat_map(|base| base.objects.keys());
        for name in earlier.filter(|&name| !self.objects.contains_key(name)) {
            parts.with_room(name.len()).dropped.push(name.to_string());
        }
        parts.done.push_back(parts.open);
        parts.done
    }
}

/// Values move with every request and only order the fills, so they are no reason to send.
fn asks_the_same(sent: &ObjectPlan, new: &ObjectPlan) -> bool {
    let same = |(a, b): (&Assignment, &Assignment)| {
        a.version == b.version && a.qos == b.qos && a.bytes.abs_diff(b.bytes) <= a.bytes / 8
    };
    (sent.origin, &sent.routes, &sent.branches) == (new.origin, &new.routes, &new.branches)
        && sent.assignments.len() == new.assignments.len()
        && sent.assignments.iter().zip(&new.assignments).all(same)
}

struct Parts {
    done: VecDeque<Plan>,
    open: Plan,
    bytes: usize,
}

impl Parts {
    fn with_room(&mut self, bytes: usize) -> &mut Plan {
        let objects = self.open.objects.len() + self.open.dropped.len();
        if objects == PART_OBJECTS || self.bytes >= PART_BYTES {
            let Plan { epoch, base_epoch, .. } = self.open;
            let next = Plan { epoch, base_epoch, ..Plan::default() };
            self.done.push_back(Plan { more: true, ..std::mem::replace(&mut self.open, next) });
            self.bytes = 0;
        }
        self.bytes += bytes;
        &mut self.open
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::*;

    /// Each object's one version.
    type Wanted = BTreeMap<String, String>;

    fn after(last: Option<&NodePlan>, wanted: &Wanted) -> NodePlan {
        let mut plan = NodePlan::new(last.map_or(1, |last| last.epoch + 1));
        for (object, version) in wanted.clone() {
            let copy = Assignment { version, value: plan.epoch as f64, qos: false, bytes: 100 };
            let entry = ObjectPlan { object, assignments: vec![copy], ..ObjectPlan::default() };
            plan.insert(&entry.object.as_str().into(), entry.clone(), &Arc::default(), last);
        }
        plan
    }

    #[test]
    fn deltas_lead_from_any_earlier_epoch_to_the_plan() {
        let mut random = StdRng::seed_from_u64(1);
        let mut history: Vec<(NodePlan, Wanted)> = Vec::new();
        for _ in 0..60 {
            let mut pick = |below: u8| random.random_range(0..below).to_string();
            let wanted: Wanted = (0..6).map(|_| (pick(6), pick(2))).collect();
            let plan = after(history.last().map(|(plan, _)| plan), &wanted);
            for (base, held) in &history {
                let mut held = held.clone();
                for part in plan.messages(Some(base)) {
                    held.retain(|object, _| !part.dropped.contains(object));
                    let changed = part.objects.into_iter();
                    held.extend(changed.map(|it| (it.object, it.assignments[0].version.clone())));
                }
                assert_eq!(held, wanted);
            }
            history.push((plan, wanted));
        }
    }

    #[test]
    fn a_large_plan_comes_in_parts_and_an_unchanged_one_is_empty() {
        let wanted = (0..12_000).map(|n| (n.to_string(), "small".into())).collect();
        let first = after(None, &wanted);
        let shape = |part: &Plan| (part.objects.len(), part.more, part.base_epoch);
        let parts: Vec<_> = first.messages(None).iter().map(shape).collect();
        assert_eq!(parts, [(5000, true, 0), (5000, true, 0), (2000, false, 0)]);
        let delta = after(Some(&first), &wanted).messages(Some(&first));
        assert_eq!(delta, [Plan { epoch: 2, base_epoch: 1, ..Plan::default() }]);
    }
}
