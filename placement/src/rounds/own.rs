//! A round in which each object has versions of its own.

use std::collections::BTreeMap;
use std::sync::Arc;

use enroute_object::Original;

use super::chooser::{Chooser, Claim};
use super::graph::plain_size;
use super::{Inputs, settings};
use crate::demand::{Estimator, Forecast};
use crate::model::{Cluster, NamedVersions, Object, Transcode, VersionNames, VersionSet, Versions};
use crate::planner::{Plan, Planner, QosRule, Strategy};

#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Kind {
    /// No version can be derived from it.
    Plain,
    /// With its original, if a node has reported that.
    Image(Option<Original>),
}

/// What the caller knows of objects besides their demand.
pub trait Facts {
    /// `None` for an object that no plan should place.
    fn kind(&self, id: u64) -> Option<Kind>;

    /// The size of a version, the original included, where it has been measured.
    fn bytes(&self, id: u64, version: &str) -> Option<u64>;

    /// Objects to plan for even if nobody has asked for them, each once.
    fn required(&self) -> Vec<u64>;

    /// Whether the object comes under the [`Bound`] with this index.
    fn is_under(&self, id: u64, rule: usize) -> bool;

    /// Whether the object has the scoped version with this index among the named ones.
    fn offers(&self, _id: u64, _named: usize) -> bool {
        true
    }
}

/// A QoS rule whose versions go by name.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bound {
    /// Its `objects` and `versions` are not read.
    pub rule: QosRule,
    /// Named versions, and recipes as text.
    pub versions: Vec<String>,
}

impl Bound {
    pub fn new(rule: QosRule, versions: Vec<String>) -> Self {
        Self { rule, versions }
    }
}

/// [`Inputs`], and what their indices stand for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OwnInputs {
    pub inputs: Inputs,
    /// For each object.
    pub versions: Vec<VersionNames>,
    /// For each of `inputs.qos`, the [`Bound`] that it is part of. A bound has a part for each set
    /// of indices that its versions have among its objects.
    pub rules: Vec<usize>,
    /// `(bound, object)` where more versions are required than one object can be planned over.
    pub overfull: Vec<(usize, usize)>,
}

impl OwnInputs {
    /// Call it after [`Estimator::close_round`]. `last` is the planner that is to plan the round.
    pub fn gather(
        estimator: &Estimator,
        facts: &impl Facts,
        last: &Planner,
        cluster: Cluster,
        named: &NamedVersions,
        bounds: &[Bound],
        strategy: Strategy,
    ) -> Self {
        let mut gatherer = Gatherer::new(estimator, facts, last, &cluster, named, bounds);
        let (mut forecast, mut all) = (estimator.forecast(), Vec::new());
        while let Some(id) = forecast.advance() {
            all.extend(gatherer.object(id, &forecast));
        }
        let unasked = facts.required().into_iter().filter(|&id| !estimator.contains(id));
        all.extend(unasked.filter_map(|id| gatherer.object(id, &forecast)));
        all.sort_unstable_by_key(|gathered| gathered.object.id);

        let (mut parts, mut overfull) = (BTreeMap::<_, Vec<usize>>::new(), Vec::new());
        for (at, gathered) in all.iter().enumerate() {
            for &Required { bound, versions, is_whole } in &gathered.required {
                parts.entry((bound, versions)).or_default().push(at);
                overfull.extend((!is_whole).then_some((bound, at)));
            }
        }
        let part = |((bound, versions), objects): ((usize, VersionSet), _)| {
            (bound, QosRule { objects, versions, ..bounds[bound].rule.clone() })
        };
        let (rules, qos) = parts.into_iter().map(part).unzip();
        let (objects, versions) = all.into_iter().map(|it| (it.object, it.names)).unzip();
        let settings = settings(estimator, &cluster, strategy);
        let inputs =
            Inputs { cluster, versions: Versions::new(Vec::new()), objects, qos, settings };
        Self { inputs, versions, rules, overfull }
    }

    /// One object that nobody has asked for, as a round would have it if a rule required `versions`.
    pub fn lone_object(
        id: u64,
        facts: &impl Facts,
        named: &NamedVersions,
        versions: &[&str],
    ) -> Option<(Object, VersionNames)> {
        let (estimator, last, cluster) = (Estimator::new(0), Planner::new(), Cluster::default());
        let mut gatherer = Gatherer::new(&estimator, facts, &last, &cluster, named, &[]);
        let versions = versions.iter().filter_map(|name| gatherer.chooser.table.find(name));
        gatherer.always = versions.collect();
        gatherer.object(id, &estimator.forecast()).map(|it| (it.object, it.names))
    }

    /// As [`Planner::plan`].
    pub fn plan(&self, planner: &mut Planner) -> Plan {
        let are_shared = !self.inputs.versions.list().is_empty();
        planner.plan_by(self.inputs.round(), (!are_shared).then_some(&self.versions))
    }
}

/// Every object has the round's versions.
impl From<Inputs> for OwnInputs {
    fn from(inputs: Inputs) -> Self {
        let names: VersionNames =
            inputs.versions.list().iter().map(|it| (*it.name).into()).collect();
        let (versions, rules) =
            (vec![names; inputs.objects.len()], (0..inputs.qos.len()).collect());
        Self { inputs, versions, rules, overfull: Vec::new() }
    }
}

struct Gathered {
    object: Object,
    names: VersionNames,
    required: Vec<Required>,
}

/// What one bound asks of one object.
struct Required {
    bound: usize,
    versions: VersionSet,
    is_whole: bool,
}

/// Turns what is known of one object after another into a solver's [`Object`].
struct Gatherer<'a, F> {
    facts: &'a F,
    last: &'a Planner,
    chooser: Chooser<'a>,
    /// In the chooser's numbers: the estimator's versions, those of each bound, and those that
    /// every object is to have.
    counted: Vec<Option<usize>>,
    bounds: Vec<Vec<usize>>,
    always: Vec<usize>,
    only_original: VersionNames,
}

impl<'a, F: Facts> Gatherer<'a, F> {
    fn new(
        estimator: &Estimator,
        facts: &'a F,
        last: &'a Planner,
        cluster: &Cluster,
        named: &'a NamedVersions,
        bounds: &[Bound],
    ) -> Self {
        let mut chooser = Chooser::new(named, cluster);
        let table = &mut chooser.table;
        let counted = estimator.version_names().iter().map(|name| table.find(name)).collect();
        let versions = |it: &Bound| it.versions.iter().filter_map(|it| table.find(it)).collect();
        let bounds = bounds.iter().map(versions).collect();
        let only_original = Arc::new([Arc::clone(table.name(0))]);
        Self { facts, last, chooser, counted, bounds, always: Vec::new(), only_original }
    }

    /// `forecast` is at this object, or past the last for one that nobody has asked for.
    fn object(&mut self, id: u64, forecast: &Forecast<'_>) -> Option<Gathered> {
        let Kind::Image(original) = self.facts.kind(id)? else {
            return Some(self.plain(id, forecast));
        };
        let bounds: Vec<(usize, Vec<usize>)> = (self.bounds_over(id))
            .map(|at| (at, self.offered(id, self.bounds[at].iter().copied()).collect()))
            .collect();
        let required = bounds.iter().flat_map(|(_, versions)| versions).copied();
        let required = required.chain(self.offered(id, self.always.iter().copied()));
        let mut claims: Vec<_> =
            required.map(|version| Claim { is_required: true, ..Claim::on(version) }).collect();
        for portion in forecast.mix() {
            let versions = self.offered(id, self.counted[portion.version].into_iter());
            claims.extend(versions.map(|it| Claim { share: portion.share, ..Claim::on(it) }));
        }
        let assigned = self.last.assigned(id).filter_map(|name| self.chooser.table.find(name));
        claims.extend(assigned.map(|version| Claim { is_assigned: true, ..Claim::on(version) }));

        let chosen = self.chooser.choose(&mut claims, original);
        let index = |version: usize| chosen.index(version);
        let indices: Vec<_> = forecast
            .mix()
            .iter()
            .map(|portion| chosen.serving(self.counted[portion.version]?))
            .collect();
        let object = Object {
            id,
            sizes: chosen.sizes(|version| self.facts.bytes(id, version)),
            transcode: chosen.transcode.clone(),
            at_origin: chosen.at_origin,
            demand: forecast.demand(chosen.names.len(), |place| indices[place]),
        };
        let required = |(bound, versions): (usize, Vec<usize>)| Required {
            bound,
            versions: versions.iter().filter_map(|&version| index(version)).collect(),
            is_whole: versions.iter().all(|&version| index(version).is_some()),
        };
        let required = bounds.into_iter().map(required).collect();
        Some(Gathered { object, names: Arc::clone(&chosen.names), required })
    }

    fn plain(&self, id: u64, forecast: &Forecast<'_>) -> Gathered {
        let names = Arc::clone(&self.only_original);
        let demand = forecast.demand(1, |_| Some(0));
        let (transcode, at_origin) = (Transcode::ladder(0.0), VersionSet::ORIGINAL);
        let sizes = vec![plain_size(self.facts.bytes(id, &names[0]))];
        let required = |bound: usize| Required {
            bound,
            versions: self.bounds[bound].iter().copied().filter(|&it| it == 0).collect(),
            is_whole: true,
        };
        let required = self.bounds_over(id).map(required).collect();
        Gathered { object: Object { id, sizes, transcode, at_origin, demand }, names, required }
    }

    fn bounds_over(&self, id: u64) -> impl Iterator<Item = usize> {
        (0..self.bounds.len()).filter(move |&bound| self.facts.is_under(id, bound))
    }

    /// Those of `versions` that the object has.
    fn offered(
        &self,
        id: u64,
        versions: impl Iterator<Item = usize>,
    ) -> impl Iterator<Item = usize> {
        versions.filter(move |&version| {
            let is_scoped = self.chooser.table.named(version).is_some_and(|it| it.is_scoped);
            !is_scoped || self.facts.offers(id, version)
        })
    }
}
