//! What the simulated coordinator has been told of objects, besides their demand.

use enroute_placement::demand::{Estimator, Seen};
use enroute_placement::model::{Demand, Object, VersionSet, Versions};
use enroute_placement::planner::{Planner, QosRule};
use enroute_placement::rounds::{Catalogue, Inputs};
use foldhash::HashMap;

use super::reports::{Planned, Reports};
use super::{Scenario, Visit};
use crate::log::object_id;

/// The size of an object that a QoS rule lists, until somebody asks for it.
pub(super) const UNSEEN_BYTES: u64 = 100_000;

struct Known {
    /// With its true sizes.
    object: Object,
    /// The versions whose sizes a node has reported. The planner knows only these.
    measured: VersionSet,
    closest_rule: Option<usize>,
}

pub(crate) struct Reported<'a> {
    scenario: &'a Scenario,
    known: HashMap<u64, Known>,
    /// The objects that QoS rules list.
    required: Vec<u64>,
}

impl<'a> Reported<'a> {
    pub(super) fn new(scenario: &'a Scenario) -> Self {
        let unseen = |path: &String| {
            let (id, size) = (object_id(path), |at| (at == 0).then_some(UNSEEN_BYTES));
            let object = scenario.versions.image(id, size, Demand::default())?;
            let closest_rule = scenario.closest_rule(path);
            Some((id, Known { object, measured: VersionSet::EMPTY, closest_rule }))
        };
        let known: HashMap<u64, Known> =
            scenario.qos.iter().flat_map(|rule| &rule.paths).filter_map(unseen).collect();
        let mut required: Vec<u64> = known.keys().copied().collect();
        required.sort_unstable();
        Self { scenario, known, required }
    }
}

impl Reports for Reported<'_> {
    type Item = Object;

    fn listed(&self) -> Option<usize> {
        Some(self.scenario.versions.list().len())
    }

    fn set_layout(&self, estimator: &mut Estimator, nodes: &[&str]) {
        let versions: Vec<&str> =
            self.scenario.versions.list().iter().map(|one| &*one.name).collect();
        estimator.set_layout(nodes, &versions);
    }

    fn count(&mut self, visit: &Visit<'_>, estimator: &mut Estimator) {
        let known = self.known.entry(visit.object.id).or_insert_with(|| Known {
            object: visit.object.clone(),
            measured: VersionSet::EMPTY,
            closest_rule: visit.qos,
        });
        known.object.sizes.clone_from(&visit.object.sizes);
        known.object.transcode.clone_from(&visit.object.transcode);
        known.measured = known.measured.with(visit.version);
        self.forget(estimator.record(Seen {
            object: visit.object.id,
            is_image: visit.object.sizes.len() > 1,
            node: visit.node,
            version: visit.version,
            requests: 1,
        }));
    }

    fn forget(&mut self, objects: Vec<u64>) {
        for id in objects.iter().filter(|id| self.required.binary_search(id).is_err()) {
            self.known.remove(id);
        }
    }

    fn real(&self, id: u64) -> Option<&Object> {
        Some(&self.known.get(&id)?.object)
    }

    fn plan(&self, estimator: &Estimator, planner: &mut Planner) -> Planned {
        let Scenario { cluster, versions, strategy, copy_overhead, .. } = self.scenario.clone();
        let mut inputs = Inputs::gather(estimator, self, cluster, versions, strategy);
        inputs.settings.copy_overhead = copy_overhead;
        let plan = planner.plan(inputs.round());
        Planned { objects: inputs.objects, plan, versions: Vec::new() }
    }
}

impl Catalogue for Reported<'_> {
    fn object(&self, id: u64, versions: &Versions, demand: Demand) -> Option<Object> {
        let Known { object, measured, .. } = self.known.get(&id)?;
        if let [size] = object.sizes[..] {
            return Some(versions.plain(id, size, demand));
        }
        // The original's size travels with every derived copy.
        let size = |version| measured.with(0).contains(version).then(|| object.sizes[version]);
        let image = versions.image(id, size, demand)?;
        // So does its width, which the original alone does not show.
        let knows_width = !measured.without(0).is_empty();
        Some(if knows_width {
            Object { transcode: object.transcode.clone(), ..image }
        } else {
            image
        })
    }

    fn required(&self) -> Vec<u64> {
        self.required.clone()
    }

    fn rules(&self, objects: &[Object]) -> Vec<QosRule> {
        let for_round = |rule| {
            let is_under =
                |&at: &usize| self.scenario.covers(rule, self.known[&objects[at].id].closest_rule);
            rule.for_objects((0..objects.len()).filter(is_under).collect())
        };
        self.scenario.qos.iter().map(for_round).collect()
    }
}
