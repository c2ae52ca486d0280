//! This node's part of the plan, and the work that it asks for.

mod fetch;
mod filler;
mod pace;
mod pins;
mod relay;

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use enroute_proto::{ObjectPlan, Version};
use enroute_protocol::node::Part;
use parking_lot::Mutex;
use tokio::{
    sync::{Notify, watch},
    time::timeout,
};

pub(super) use self::{fetch::fill_first, filler::start_filler, relay::relay};
use crate::upstream::PlannedWay;

/// How long the filler leaves an updated object to the relay. The coordinator starts that once
/// every node has applied the invalidation or has been given up.
const DELIVERY: Duration = Duration::from_secs(8);

/// The plan in force.
#[derive(Default)]
pub(super) struct Planned {
    part: ArcSwap<Part>,
    epoch: watch::Sender<u64>,
    /// Assigned objects whose new revision is on its way, and until when to expect it.
    expected: Mutex<HashMap<String, Instant>>,
    /// Assigned objects that the filler has failed to get, and when it tries again.
    paused: Mutex<HashMap<String, Instant>>,
    filler: Notify,
}

impl Planned {
    pub(super) fn current(&self) -> Arc<Part> {
        self.part.load_full()
    }

    pub(super) fn epoch(&self) -> u64 {
        self.part.load().epoch
    }

    pub(super) fn adopt(&self, part: Arc<Part>) {
        let epoch = part.epoch;
        self.part.store(part);
        self.epoch.send_replace(epoch);
    }

    /// Assigned copies may have gone, or have come to mean something else.
    pub(super) fn wake_filler(&self) {
        self.filler.notify_one();
    }

    /// A new revision of `object` is about to come down its update tree.
    pub(super) fn expect(&self, object: &str) {
        if self.of(object).is_some_and(|plan| !plan.assignments.is_empty()) {
            self.expected.lock().insert(object.into(), Instant::now() + DELIVERY);
        }
    }

    pub(super) fn planned_way(
        &self,
        object: &str,
        version: &str,
        versions: &[Version],
    ) -> PlannedWay {
        self.of(object).map_or(PlannedWay::Unplanned, |plan| {
            let sources = versions.iter().find(|known| known.name == version);
            planned_way(&plan, version, sources.map_or(&[], |known| &known.sources))
        })
    }

    /// The way to a sideways replica. It is never empty.
    pub(super) fn via(&self, object: &str, version: &str) -> Option<Vec<String>> {
        let route = self.of(object)?.routes.into_iter().find(|route| route.version == version)?;
        (!route.via.is_empty()).then_some(route.via)
    }

    fn of(&self, object: &str) -> Option<ObjectPlan> {
        self.part.load().of(object)
    }

    /// Waits up to `patience` for the plan of `epoch` or a later one.
    async fn reach(&self, epoch: u64, patience: Duration) {
        drop(timeout(patience, self.epoch.subscribe().wait_for(|&own| own >= epoch)).await);
    }

    fn is_paused(&self, object: &str) -> bool {
        self.paused.lock().get(object).is_some_and(|&again| again > Instant::now())
    }

    fn expected_until(&self, object: &str) -> Option<Instant> {
        self.expected.lock().get(object).copied()
    }
}

/// What `plan` says of a miss for `version`, which can be derived from `sources`.
fn planned_way(plan: &ObjectPlan, version: &str, sources: &[String]) -> PlannedWay {
    if plan.routes.iter().any(|route| route.version == version) {
        PlannedWay::Ask
    } else if plan.assignments.iter().any(|held| sources.contains(&held.version)) {
        PlannedWay::Derive
    } else {
        PlannedWay::Unplanned
    }
}
