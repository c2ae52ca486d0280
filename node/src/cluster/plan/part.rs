//! One node's part of an epoch's plan, put together from the coordinator's messages.

use std::{collections::HashMap, sync::Arc};

use enroute_proto::{ObjectPlan, Plan};

use crate::upstream::Route;

#[derive(Clone, Debug, Default, PartialEq)]
pub(in crate::cluster) struct Part {
    pub(in crate::cluster) epoch: u64,
    pub(super) objects: HashMap<Arc<str>, Arc<ObjectPlan>, foldhash::fast::RandomState>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub(in crate::cluster) enum Rejection {
    #[error("epoch {0} is older than epoch {1}, which the node holds")]
    Older(u64, u64),
    #[error("the changes are to epoch {0}, but the node holds epoch {1}")]
    OtherBase(u64, u64),
}

impl Part {
    pub(in crate::cluster) fn from_message(plan: Plan) -> Self {
        Self::default().changed(plan)
    }

    pub(in crate::cluster) fn to_message(&self) -> Plan {
        let objects = self.objects.values().map(|plan| (**plan).clone()).collect();
        Plan { epoch: self.epoch, objects, ..Plan::default() }
    }

    /// The same assignments under no epoch, for when epochs start again.
    pub(in crate::cluster) fn without_epoch(&self) -> Self {
        Self { epoch: 0, ..self.clone() }
    }

    /// What `plan`, whole or a list of changes, makes of this.
    pub(in crate::cluster) fn followed_by(&self, plan: Plan) -> Result<Self, Rejection> {
        match plan.base_epoch {
            _ if plan.epoch < self.epoch => Err(Rejection::Older(plan.epoch, self.epoch)),
            0 => Ok(Self::from_message(plan)),
            base if base == self.epoch => Ok(self.clone().changed(plan)),
            base => Err(Rejection::OtherBase(base, self.epoch)),
        }
    }

    fn changed(mut self, plan: Plan) -> Self {
        for object in &plan.dropped {
            self.objects.remove(object.as_str());
        }
        // A clone has none of the spare room that decoding leaves in every list.
        let entry = |plan: &ObjectPlan| (plan.object.as_str().into(), Arc::new(plan.clone()));
        self.objects.extend(plan.objects.iter().map(entry));
        Self { epoch: plan.epoch, ..self }
    }
}

/// The messages of one epoch, until its last has come.
#[derive(Default)]
pub(in crate::cluster) struct Assembly(Option<Plan>);

impl Assembly {
    pub(in crate::cluster) fn add(&mut self, mut plan: Plan) -> Option<Plan> {
        let same =
            |so_far: &Plan| (so_far.epoch, so_far.base_epoch) == (plan.epoch, plan.base_epoch);
        if let Some(mut so_far) = self.0.take().filter(same) {
            so_far.objects.append(&mut plan.objects);
            so_far.dropped.append(&mut plan.dropped);
            plan = Plan { more: plan.more, ..so_far };
        }
        self.0 = Some(plan);
        self.0.take_if(|plan| !plan.more)
    }
}

/// What `plan` says of a miss for `version`, which can be derived from `sources`.
pub(super) fn route(plan: &ObjectPlan, version: &str, sources: &[String]) -> Route {
    if plan.routes.iter().any(|route| route.version == version) {
        Route::Ask
    } else if plan.assignments.iter().any(|held| sources.contains(&held.version)) {
        Route::Derive
    } else {
        Route::Unplanned
    }
}

#[cfg(test)]
mod tests {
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
        assert_eq!(held.followed_by(plan(6, 5, &["/c"], &["/a"])), Ok(next.clone()));
        assert_eq!(held.followed_by(next.to_message()), Ok(next));
        assert_eq!(held.followed_by(plan(7, 6, &[], &[])), Err(Rejection::OtherBase(6, 5)));
        assert_eq!(held.followed_by(plan(4, 0, &[], &[])), Err(Rejection::Older(4, 5)));
    }

    #[test]
    fn the_parts_of_an_epoch_apply_together_and_an_unfinished_one_is_dropped() {
        let mut assembly = Assembly::default();
        assert_eq!(assembly.add(Plan { more: true, ..plan(1, 0, &["/x"], &[]) }), None);
        assert_eq!(assembly.add(Plan { more: true, ..plan(2, 0, &["/a"], &[]) }), None);
        assert_eq!(assembly.add(plan(2, 0, &["/b"], &[])), Some(plan(2, 0, &["/a", "/b"], &[])));
    }
}
