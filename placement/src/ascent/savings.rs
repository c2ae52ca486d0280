//! What every missing copy would save, all in one pass over the tree.

use super::curves::Curves;
use super::local::Local;
use super::sources::Sources;
use crate::model::{MAX_VERSIONS, Priced, VersionSet};

/// [`Self::load`] a placement, then ask for each node what is [`Self::above`] some floor.
#[derive(Default)]
pub(crate) struct Savings {
    sources: Sources,
    curves: Curves,
    local: Local,
}

impl Savings {
    pub(crate) fn load(&mut self, problem: &Priced<'_>, held: &[VersionSet]) {
        self.sources.load(problem);
        self.curves.hold(problem, &self.sources, held);
    }

    /// The versions that would save more at `node` than their `floor`. `reach` is the placement's
    /// table from [`Priced::cost`]. Over a very large subtree it is an estimate.
    pub(crate) fn above(
        &mut self,
        problem: &Priced<'_>,
        reach: &[f64],
        node: usize,
        floor: &[f64],
    ) -> VersionSet {
        let local = &mut self.local;
        local.load((problem, &self.sources, &self.curves), node, reach, floor);
        let mut savings = [0.0; MAX_VERSIONS];
        for client in &local.clients {
            for source in local.sources_under(client, client.unserved) {
                savings[source.version] += client.unserved - source.cost;
            }
        }
        local.candidates.iter().filter(|&version| savings[version] > floor[version]).collect()
    }
}
