//! What a simulated coordinator needs besides its estimator and planner.

use enroute_placement::demand::Estimator;
use enroute_placement::model::Object;
use enroute_placement::planner::{Plan, Planner};

use super::{Item, Visit};

/// What a round planned for, and its plan.
#[derive(Default)]
pub(crate) struct Planned {
    /// By id.
    pub(super) objects: Vec<Object>,
    pub(super) plan: Plan,
    /// For each object, the versions that the plan's indices stand for; empty if they are the same.
    pub(super) versions: Vec<Vec<usize>>,
}

impl Planned {
    pub(super) fn version(&self, object: usize, index: usize) -> usize {
        self.versions.get(object).map_or(index, |versions| versions[index])
    }
}

/// What nodes have told the coordinator of objects.
pub(crate) trait Reports {
    type Item: Item;

    /// The number of versions, if they are those of one short list.
    fn listed(&self) -> Option<usize>;

    fn set_layout(&self, estimator: &mut Estimator, nodes: &[&str]);

    fn count(&mut self, visit: &Visit<'_, Self::Item>, estimator: &mut Estimator);

    fn forget(&mut self, objects: Vec<u64>);

    /// The object with its true sizes. Fills use these.
    fn real(&self, id: u64) -> Option<&Self::Item>;

    fn plan(&self, estimator: &Estimator, planner: &mut Planner) -> Planned;
}
