//! One node's part of an epoch's plan, put together from the coordinator's messages.

use std::{
    collections::{HashMap, HashSet},
    iter,
    sync::Arc,
};

use enroute_proto::{ObjectPlan, Plan};
use prost::{Message, bytes::Buf};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Part {
    pub epoch: u64,
    objects: HashMap<Arc<str>, Encoded, foldhash::fast::RandomState>,
}

/// An object's plan without its name. Decoded, it would take several times the memory.
#[derive(Clone, Debug, PartialEq)]
struct Encoded {
    duties: Arc<[u8]>,
    /// Apart, since many objects have the same.
    samples: Arc<[u8]>,
}

/// What the messages of one epoch say: a whole plan if `base_epoch` is 0, or else changes.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Changes {
    pub(super) epoch: u64,
    base_epoch: u64,
    objects: Vec<(Arc<str>, Encoded)>,
    dropped: Vec<String>,
    samples: HashSet<Arc<[u8]>>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub(super) enum Rejection {
    #[error("epoch {0} is older than epoch {1}, which the node holds")]
    Older(u64, u64),
    #[error("the changes are to epoch {0}, but the node holds epoch {1}")]
    OtherBase(u64, u64),
}

impl Encoded {
    fn decode(&self, object: &str) -> ObjectPlan {
        // It cannot fail on what `Changes::append` has encoded.
        ObjectPlan {
            object: object.into(),
            ..ObjectPlan::decode(self.duties.chain(&*self.samples)).unwrap_or_default()
        }
    }
}

impl Changes {
    fn append(&mut self, plan: Plan) {
        (self.epoch, self.base_epoch) = (plan.epoch, plan.base_epoch);
        self.dropped.extend(plan.dropped);
        self.objects.extend(plan.objects.into_iter().map(|mut plan| {
            let object = std::mem::take(&mut plan.object);
            let samples =
                ObjectPlan { samples: std::mem::take(&mut plan.samples), ..ObjectPlan::default() };
            let samples = Arc::from(samples.encode_to_vec());
            let samples = self.samples.get(&samples).cloned().unwrap_or(samples);
            self.samples.insert(Arc::clone(&samples));
            (object.into(), Encoded { duties: plan.encode_to_vec().into(), samples })
        }));
    }
}

impl From<Plan> for Changes {
    fn from(plan: Plan) -> Self {
        let mut changes = Self::default();
        changes.append(plan);
        changes
    }
}

impl Part {
    pub fn from_message(plan: Plan) -> Self {
        Self::default().changed(plan.into())
    }

    /// As one [`Plan`], made an object at a time: encoded messages that follow one another merge.
    pub fn encode(&self) -> impl Iterator<Item = Vec<u8>> {
        let objects = self.all().map(|(_, plan)| Plan { objects: vec![plan], ..Plan::default() });
        let pieces = iter::once(Plan { epoch: self.epoch, ..Plan::default() }).chain(objects);
        pieces.map(|piece| piece.encode_to_vec())
    }

    pub fn of(&self, object: &str) -> Option<ObjectPlan> {
        Some(self.objects.get(object)?.decode(object))
    }

    pub fn all(&self) -> impl Iterator<Item = (&Arc<str>, ObjectPlan)> {
        self.objects.iter().map(|(object, plan)| (object, plan.decode(object)))
    }

    /// Whether `other` says the same of `object`.
    pub fn agrees_with(&self, other: &Self, object: &str) -> bool {
        self.objects.get(object) == other.objects.get(object)
    }

    /// The same assignments under no epoch, for when epochs start again.
    pub(super) fn without_epoch(&self) -> Self {
        Self { epoch: 0, ..self.clone() }
    }

    /// What `plan`, whole or a list of changes, makes of this.
    pub(super) fn followed_by(&self, plan: Changes) -> Result<Self, Rejection> {
        match plan.base_epoch {
            _ if plan.epoch < self.epoch => Err(Rejection::Older(plan.epoch, self.epoch)),
            0 => Ok(Self::default().changed(plan)),
            base if base == self.epoch => Ok(self.clone().changed(plan)),
            base => Err(Rejection::OtherBase(base, self.epoch)),
        }
    }

    fn changed(mut self, plan: Changes) -> Self {
        for object in &plan.dropped {
            self.objects.remove(object.as_str());
        }
        self.objects.extend(plan.objects);
        self.objects.shrink_to_fit();
        Self { epoch: plan.epoch, ..self }
    }
}

/// The messages of one epoch, until its last has come.
#[derive(Default)]
pub(super) struct Assembly(Option<Changes>);

impl Assembly {
    pub(super) fn add(&mut self, plan: Plan) -> Option<Changes> {
        self.0.take_if(|so_far| (so_far.epoch, so_far.base_epoch) != (plan.epoch, plan.base_epoch));
        let is_last = !plan.more;
        self.0.get_or_insert_default().append(plan);
        self.0.take_if(|_| is_last)
    }
}

#[cfg(test)]
mod tests {
    use enroute_proto::{Assignment, RequestSample};

    use super::*;

    fn plan(epoch: u64, base_epoch: u64, objects: &[&str], dropped: &[&str]) -> Plan {
        let object = |&name: &&str| ObjectPlan { object: name.into(), ..ObjectPlan::default() };
        let objects = objects.iter().map(object).collect();
        let dropped = dropped.iter().map(|&name| name.into()).collect();
        Plan { epoch, base_epoch, objects, dropped, more: false }
    }

    #[test]
    fn changes_apply_only_to_their_base_and_epochs_never_go_back() {
        let held = Part::from_message(plan(5, 0, &["/a", "/b"], &[]));
        let next = Part::from_message(plan(6, 0, &["/b", "/c"], &[]));
        let after = |plan: Plan| held.followed_by(plan.into());
        assert_eq!(after(plan(6, 5, &["/c"], &["/a"])), Ok(next.clone()));
        assert_eq!(after(plan(6, 0, &["/c", "/b"], &[])), Ok(next));
        assert_eq!(after(plan(7, 6, &[], &[])), Err(Rejection::OtherBase(6, 5)));
        assert_eq!(after(plan(4, 0, &[], &[])), Err(Rejection::Older(4, 5)));
    }

    #[test]
    fn it_encodes_as_the_plan_that_it_was_made_of() {
        let mut whole = plan(5, 0, &["/a", "/b"], &[]);
        let assignment = Assignment { version: "thumb".into(), value: 1.5, qos: true, bytes: 9 };
        whole.objects[1].assignments.push(assignment);
        let sample = RequestSample { fields: "accept:*/*\n".into(), ..RequestSample::default() };
        whole.objects.iter_mut().for_each(|object| object.samples.push(sample.clone()));
        let part = Part::from_message(whole.clone());
        assert!(Arc::ptr_eq(&part.objects["/a"].samples, &part.objects["/b"].samples));
        let mut read = Plan::decode(&*part.encode().flatten().collect::<Vec<_>>()).unwrap();
        read.objects.sort_by(|a, b| a.object.cmp(&b.object));
        assert_eq!(read, whole);
    }

    #[test]
    fn the_parts_of_an_epoch_apply_together_and_an_unfinished_one_is_dropped() {
        let mut assembly = Assembly::default();
        assert_eq!(assembly.add(Plan { more: true, ..plan(1, 0, &["/x"], &[]) }), None);
        assert_eq!(assembly.add(Plan { more: true, ..plan(2, 0, &["/a"], &[]) }), None);
        assert_eq!(
            assembly.add(plan(2, 0, &["/b"], &[])),
            Some(plan(2, 0, &["/a", "/b"], &[]).into())
        );
    }
}
