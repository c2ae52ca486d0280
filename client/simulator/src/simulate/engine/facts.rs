//! What the simulated coordinator has been told of objects with versions of their own.

use std::sync::Arc;

use enroute_object::Encoding;
use enroute_placement::demand::{Estimator, Seen};
use enroute_placement::planner::Planner;
use enroute_placement::rounds::{Facts, Kind, OwnInputs};
use foldhash::HashMap;

use super::catalogue::UNSEEN_BYTES;
use super::reports::{Planned, Reports};
use super::{Gallery, Item, Picture, Scenario, Visit};
use crate::log::object_id;

/// The most versions of one object whose sizes the planner is told.
const MOST_MEASURED: usize = 64;

struct Known<'a> {
    picture: Picture<'a>,
    /// The versions whose sizes a node has reported, in order.
    measured: Vec<u32>,
    closest_rule: Option<usize>,
}

pub(crate) struct Told<'a> {
    scenario: &'a Scenario,
    gallery: &'a Gallery,
    known: HashMap<u64, Known<'a>>,
    /// The objects that QoS rules list.
    required: Vec<u64>,
}

impl<'a> Told<'a> {
    pub(super) fn new(scenario: &'a Scenario, gallery: &'a Gallery) -> Self {
        let original = gallery.original_of(UNSEEN_BYTES, Encoding::Jpeg);
        let unseen = |path: &String| {
            let (id, closest_rule) = (object_id(path), scenario.closest_rule(path));
            let picture = Picture::new(gallery, id, Some(original), UNSEEN_BYTES, 0);
            (id, Known { picture, measured: Vec::new(), closest_rule })
        };
        let known: HashMap<u64, Known> =
            scenario.qos.iter().flat_map(|rule| &rule.paths).map(unseen).collect();
        let mut required: Vec<u64> = known.keys().copied().collect();
        required.sort_unstable();
        Self { scenario, gallery, known, required }
    }
}

impl<'a> Reports for Told<'a> {
    type Item = Picture<'a>;

    fn listed(&self) -> Option<usize> {
        None
    }

    fn set_layout(&self, estimator: &mut Estimator, nodes: &[&str]) {
        let named: Vec<&str> =
            self.gallery.named.list.iter().map(|it| &*it.estimate.name).collect();
        estimator.set_open_layout(nodes, &named);
    }

    fn count(&mut self, visit: &Visit<'_, Picture<'a>>, estimator: &mut Estimator) {
        let Visit { object: &picture, node, version, qos: closest_rule, .. } = *visit;
        let Some(counted) = estimator.admit(self.gallery.repertoire.name(version), 1) else {
            return;
        };
        let new = || Known { picture, measured: Vec::new(), closest_rule };
        let known = self.known.entry(picture.id()).or_insert_with(new);
        known.picture = picture;
        if let Err(at) = known.measured.binary_search(&(version as u32))
            && known.measured.len() < MOST_MEASURED
        {
            known.measured.insert(at, version as u32);
        }
        self.forget(estimator.record(Seen {
            object: picture.id(),
            is_image: picture.original.is_some(),
            node,
            version: counted,
            requests: 1,
        }));
    }

    fn forget(&mut self, objects: Vec<u64>) {
        for id in objects.iter().filter(|id| self.required.binary_search(id).is_err()) {
            self.known.remove(id);
        }
    }

    fn real(&self, id: u64) -> Option<&Picture<'a>> {
        Some(&self.known.get(&id)?.picture)
    }

    fn plan(&self, estimator: &Estimator, planner: &mut Planner) -> Planned {
        let Gallery { repertoire, named, bounds, .. } = self.gallery;
        let (cluster, strategy) = (self.scenario.cluster.clone(), self.scenario.strategy);
        let own = OwnInputs::gather(estimator, self, planner, cluster, named, bounds, strategy);
        let plan = own.plan(planner);
        // A plan names only what was counted, what a rule requires and the ladder's sources.
        let number = |name: &Arc<str>| repertoire.named(name).unwrap_or(0);
        let versions =
            own.versions.iter().map(|names| names.iter().map(number).collect()).collect();
        Planned { objects: own.inputs.objects, plan, versions }
    }
}

impl Facts for Told<'_> {
    fn kind(&self, id: u64) -> Option<Kind> {
        let Known { picture, measured, .. } = self.known.get(&id)?;
        // Only a node that has derived from the original knows its size in pixels.
        let is_decoded = measured.last().is_some_and(|&version| version > 0);
        Some(picture.original.map_or(Kind::Plain, |it| Kind::Image(is_decoded.then_some(it))))
    }

    fn bytes(&self, id: u64, version: &str) -> Option<u64> {
        let Known { picture, measured, .. } = self.known.get(&id)?;
        let version = self.gallery.repertoire.named(version)?;
        // The original's size travels with every derived copy.
        let is_known = version == 0 || measured.binary_search(&(version as u32)).is_ok();
        is_known.then(|| picture.size(version))
    }

    fn required(&self) -> Vec<u64> {
        self.required.clone()
    }

    fn is_under(&self, id: u64, rule: usize) -> bool {
        let closest = self.known.get(&id).and_then(|known| known.closest_rule);
        self.scenario.covers(&self.scenario.qos[rule], closest)
    }

    fn offers(&self, id: u64, named: usize) -> bool {
        self.known.get(&id).is_some_and(|known| self.gallery.offers(known.picture.scope, named))
    }
}
