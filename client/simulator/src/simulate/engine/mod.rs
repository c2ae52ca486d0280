//! A cluster on simulated time.
//!
//! Nodes choose sources and copies with `placement::policy`, and `planned` runs the coordinator's
//! estimates and planner, so no decision is made here that the servers make otherwise. A request
//! takes no time: the next one finds whatever it left behind.

mod cache;
mod catalogue;
mod facts;
mod figures;
mod fills;
mod gallery;
mod held;
mod item;
mod network;
mod one_version;
mod picture;
mod planning;
mod reports;
mod scenario;
mod scheme;
#[cfg(test)]
mod tests;

use std::time::Duration;

use enroute_placement::model::Object;

use catalogue::Reported;
use facts::Told;
pub(crate) use figures::Figures;
use figures::{Purpose, Served, Tally};
pub(crate) use gallery::Gallery;
use held::Steps;
pub(crate) use item::Item;
use network::{Ask, Network};
use one_version::OneVersion;
pub(crate) use picture::Picture;
use planning::Planning;
pub(crate) use reports::Reports;
pub(crate) use scenario::Scenario;
pub(crate) use scheme::Scheme;

/// A QoS bound that is missed by less than this was met, but for rounding.
const ROUNDING_MS: f64 = 1e-6;

/// One client's request.
pub(crate) struct Visit<'a, I = Object> {
    /// Never earlier than the one before.
    pub(crate) time: Duration,
    pub(crate) node: usize,
    pub(crate) version: usize,
    /// An [`Object`]'s demand is not read.
    pub(crate) object: &'a I,
    /// See [`Scenario::closest_rule`].
    pub(crate) qos: Option<usize>,
}

pub(crate) struct Simulation<'a, R: Reports = Reported<'a>> {
    network: Network<'a, R::Item>,
    planning: Option<Planning<'a, R>>,
    one_version: Option<OneVersion>,
}

impl<'a> Simulation<'a> {
    pub(crate) fn new(scenario: &'a Scenario, scheme: Scheme) -> Self {
        Self::reporting_to(Reported::new(scenario), scenario, scheme)
    }
}

impl<'a> Simulation<'a, Told<'a>> {
    /// For one of [`Scheme::USUAL`].
    pub(crate) fn with_recipes(
        scenario: &'a Scenario,
        scheme: Scheme,
        gallery: &'a Gallery,
    ) -> Self {
        Self::reporting_to(Told::new(scenario, gallery), scenario, scheme)
    }
}

impl<'a, R: Reports> Simulation<'a, R> {
    fn reporting_to(reports: R, scenario: &'a Scenario, scheme: Scheme) -> Self {
        Self {
            network: Network::new(scenario, scheme, reports.listed()),
            planning: (scheme == Scheme::Planned).then(|| Planning::new(scenario, reports)),
            one_version: scheme.keeps_one_version().then(|| OneVersion::new(scheme)),
        }
    }

    /// Serves a request, and returns its cost in ms.
    pub(crate) fn request(&mut self, visit: &Visit<'_, R::Item>) -> f64 {
        let Visit { time: now, node, version, object, .. } = *visit;
        if let Some(planning) = &mut self.planning {
            planning.advance(&mut self.network, now);
            planning.count(visit);
        }
        let ask =
            Ask { object, version, purpose: Purpose::Request, most_steps: Steps::BEYOND, now };
        let answer = self.network.answer(node, ask);
        if let Some(one_version) = &mut self.one_version {
            one_version.place(&mut self.network, node, ask, answer);
        }
        self.network.tally.request(&Served {
            ms: answer.ms,
            uncached_ms: self.uncached_ms(visit),
            bytes: object.size(version),
            is_hit: answer.is_hit,
            is_exact: !answer.is_derived,
            at_entry: answer.hops == 0,
            is_violation: self.breaks_a_bound(visit, answer.ms),
        });
        answer.ms
    }

    /// Gives an object a new revision.
    pub(crate) fn update(&mut self, object: u64, now: Duration) {
        if let Some(planning) = &mut self.planning {
            planning.advance(&mut self.network, now);
        }
        self.network.caches.iter_mut().for_each(|cache| cache.remove_all(object));
        if let Some(planning) = &self.planning {
            planning.deliver(&mut self.network, object, now);
        }
    }

    /// Ends the warm-up: the figures start again, and the caches stay as they are.
    pub(crate) fn start_measuring(&mut self) {
        self.network.tally = Tally::default();
    }

    pub(crate) fn figures(&self) -> Figures {
        self.network.tally.figures()
    }

    fn uncached_ms(&self, visit: &Visit<'_, R::Item>) -> f64 {
        let nodes = &self.network.scenario.cluster.nodes;
        let way_up = std::iter::successors(Some(visit.node), |&at| nodes[at].parent);
        way_up.map(|at| visit.object.link_cost(&nodes[at], visit.version)).sum()
    }

    fn breaks_a_bound(&self, visit: &Visit<'_, R::Item>, ms: f64) -> bool {
        let scenario = self.network.scenario;
        scenario.qos.iter().any(|rule| {
            ms > rule.within_ms + ROUNDING_MS
                && scenario.covers(rule, visit.qos)
                && rule.versions.contains(&visit.version)
                && rule.nodes.contains(&visit.node)
        })
    }
}
