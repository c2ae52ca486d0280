//! The step from estimated demand to a round, which the coordinator and the simulator share.
//!
//! [`Inputs::gather`] gives every image the same few versions. Where clients choose recipes,
//! [`OwnInputs::gather`] gives each its own: the `chooser` takes the most requested and the required
//! ones, and their `graph` adds sources for them.

mod chooser;
mod graph;
mod own;
mod table;
#[cfg(test)]
mod tests;

pub use own::{Bound, Facts, Kind, OwnInputs};

use crate::demand::Estimator;
use crate::model::{Cluster, Demand, Object, Versions};
use crate::planner::{QosRule, Round, Settings, Strategy};

/// The objects whose demand is tracked, and so the most that a round plans for.
pub const MOST_OBJECTS: usize = 100_000;

/// What the caller knows of objects besides their demand.
pub trait Catalogue {
    /// `None` for an object that no plan should place.
    fn object(&self, id: u64, versions: &Versions, demand: Demand) -> Option<Object>;

    /// Objects to plan for even if nobody has asked for them, each once.
    fn required(&self) -> Vec<u64>;

    /// The latency bounds on `objects`.
    fn rules(&self, objects: &[Object]) -> Vec<QosRule>;
}

/// Everything that one round plans from. It borrows nothing, so counting can go on meanwhile.
#[derive(Clone, Debug)]
pub struct Inputs {
    pub cluster: Cluster,
    pub versions: Versions,
    /// By id.
    pub objects: Vec<Object>,
    pub qos: Vec<QosRule>,
    pub settings: Settings,
}

impl Inputs {
    /// Call it after [`Estimator::close_round`].
    pub fn gather(
        estimator: &Estimator,
        catalogue: &impl Catalogue,
        cluster: Cluster,
        versions: Versions,
        strategy: Strategy,
    ) -> Self {
        let unasked = catalogue.required().into_iter().filter(|&id| !estimator.contains(id));
        let demands = estimator.demands().chain(unasked.map(|id| (id, Demand::default())));
        let mut objects: Vec<Object> =
            demands.filter_map(|(id, demand)| catalogue.object(id, &versions, demand)).collect();
        objects.sort_unstable_by_key(|object| object.id);
        let settings = settings(estimator, &cluster, strategy);
        Self { qos: catalogue.rules(&objects), cluster, versions, objects, settings }
    }

    pub fn round(&self) -> Round<'_> {
        let Self { cluster, versions, objects, qos, settings } = self;
        Round { cluster, versions, objects, qos, settings }
    }
}

fn settings(estimator: &Estimator, cluster: &Cluster, strategy: Strategy) -> Settings {
    Settings {
        strategy,
        reserve: estimator.reserve(cluster),
        copy_overhead: crate::policy::COPY_OVERHEAD,
        ..Settings::default()
    }
}
