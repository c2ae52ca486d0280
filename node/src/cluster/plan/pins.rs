//! Keeps the copies that the plan assigns from being replaced.

use std::{collections::HashMap, sync::Arc};

use enroute_proto::ObjectPlan;

use super::Part;
use crate::{node::Node, settings::Versions, store::Pin};

/// One object's plan, and a pin for each of its assignments.
type Pinned = (Arc<ObjectPlan>, Box<[Pin]>);

pub(super) struct Pins {
    /// The plan that is pinned, and what its versions' names meant.
    pub(super) part: Arc<Part>,
    versions: Arc<Versions>,
    assigned: HashMap<Arc<str>, Pinned>,
    /// Add before remove: those of the last plan stay until this one is filled, or needs room.
    retired: Vec<Pin>,
}

impl Pins {
    pub(super) fn new(node: &Node) -> Self {
        let (part, assigned, retired) = Default::default();
        Self { part, versions: Arc::clone(&node.settings().versions), assigned, retired }
    }

    pub(super) fn follow(&mut self, node: &Node, part: Arc<Part>) {
        let versions = Arc::clone(&node.settings().versions);
        let same_versions = versions == self.versions;
        if same_versions && Arc::ptr_eq(&part, &self.part) {
            return;
        }
        let mut former = std::mem::take(&mut self.assigned);
        for (object, plan) in &part.objects {
            let unchanged = former.get(object).is_some_and(|(before, _)| before == plan);
            let kept = (same_versions && unchanged).then(|| former.remove(object)).flatten();
            let pins = kept.unwrap_or_else(|| {
                let pins = plan.assignments.iter().filter_map(|it| node.pin(object, &it.version));
                (Arc::clone(plan), pins.collect())
            });
            self.assigned.insert(Arc::clone(object), pins);
        }
        // Those of the plan before last have had their time, even if no plan is ever finished.
        self.retired = former.into_values().flat_map(|(_, pins)| pins).collect();
        (self.part, self.versions) = (part, versions);
    }

    /// Lets go of retired copies until `bytes` more can be pinned.
    pub(super) fn make_room(&mut self, node: &Node, bytes: u64) {
        let is_tight = || {
            let stats = node.stats();
            stats.assigned_bytes.saturating_add(bytes) > stats.capacity_bytes
        };
        while self.retired.pop_if(|_| is_tight()).is_some() {}
    }

    /// Lets go of all retired copies. False if there were none.
    pub(super) fn release_retired(&mut self) -> bool {
        !std::mem::take(&mut self.retired).is_empty()
    }
}
