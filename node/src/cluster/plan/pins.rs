//! Keeps the copies that the plan assigns from being replaced.

use std::sync::Arc;

use enroute_proto::Assignment;

use super::{Part, fetch::copy_of};
use crate::{node::Node, settings::Settings, store::Pin};

pub(super) struct Pins {
    /// The plan that is pinned, and what its names meant.
    pub(super) part: Arc<Part>,
    settings: Arc<Settings>,
    assigned: Vec<Pin>,
    /// Add before remove: those of the last plan stay until this one is filled, or needs room.
    retired: Vec<Pin>,
}

impl Pins {
    pub(super) fn new(node: &Node) -> Self {
        let (part, assigned, retired) = Default::default();
        Self { part, settings: node.settings(), assigned, retired }
    }

    /// False if neither the plan nor what its names mean has changed.
    pub(super) fn follow(&mut self, node: &Node, part: Arc<Part>) -> bool {
        let cache = node.assignments();
        let settings = &cache.settings;
        let same_names = settings.versions == self.settings.versions
            && settings.config.origins == self.settings.config.origins;
        if same_names && Arc::ptr_eq(&part, &self.part) {
            return false;
        }
        let has_changed = |object: &str| !same_names || !part.agrees_with(&self.part, object);
        let former = self.assigned.extract_if(.., |pin| has_changed(pin.key().name())).collect();
        for (object, plan) in part.all().filter(|(object, _)| has_changed(object)) {
            let pin = |it: &Assignment| cache.pin(Arc::clone(object), copy_of(&plan, &it.version));
            self.assigned.extend(plan.assignments.iter().filter_map(pin));
        }
        self.assigned.shrink_to_fit();
        // Those of the plan before last have had their time, even if no plan is ever finished.
        self.retired = former;
        (self.part, self.settings) = (part, cache.settings);
        true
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
