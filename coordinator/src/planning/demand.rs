//! The nodes' reports, counted by the names of nodes and versions, for a bounded number of objects.

use std::{
    cmp::Reverse,
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use enroute_cluster_file::ClusterFile;
use enroute_object::{Original, is_recipe_name};
use enroute_placement::{
    demand::{Estimator, Seen},
    model::{self, Cluster, NamedVersions, Object, VersionNames, Versions},
    planner::Planner,
    rounds::{Inputs, MOST_OBJECTS, OwnInputs},
};
use enroute_proto::{ObjectReport, VersionReport};

use super::{
    by_version::{Tallies, VersionKey},
    catalogue::{Catalogue, Entry},
    facts::Facts,
    snapshot::Saved,
    variants::Sample,
};

/// An object with a longer name is cached, but not planned for.
const LONGEST_NAME: usize = 2048;
const MOST_TALLIES: usize = 4_000_000;
/// Of an object that no plan has, the named versions that are explained.
const MOST_EXPLAINED: usize = 24;

pub(crate) struct Demand {
    file: Arc<ClusterFile>,
    estimator: Estimator,
    catalogue: Catalogue,
    /// No fewer than the catalogue has.
    tallies: usize,
}

/// A round's inputs, and what it takes to put its plan in words.
pub(crate) struct Gathered {
    pub(crate) file: Arc<ClusterFile>,
    pub(crate) own: OwnInputs,
    /// One for each object.
    pub(crate) names: Vec<Arc<str>>,
    /// What turns demand into requests a second.
    pub(crate) per_second: f64,
    /// The demand for all objects, placeable or not.
    pub(super) all_demand: f64,
    /// For each object, the requests that its fills stand for.
    pub(super) samples: Vec<Arc<[Sample]>>,
    pub(super) faulty_paths: Vec<FaultyPath>,
}

/// One of a QoS rule's `paths`, which clients could not be served from a copy when last they asked.
pub(crate) struct FaultyPath {
    /// Among the round's objects.
    pub(crate) at: usize,
    pub(crate) why: String,
    /// A node may well fill it, but only with a variant that clients do not ask for.
    pub(crate) is_personal: bool,
}

impl Demand {
    pub(super) fn resume(saved: Option<Saved>, file: Arc<ClusterFile>) -> Self {
        let Saved { versions, estimator, catalogue, .. } =
            saved.unwrap_or_else(|| Saved { catalogue: Catalogue::new(), ..Saved::default() });
        let estimator = Estimator::restore(estimator, MOST_OBJECTS);
        let mut demand = Self { file, estimator, catalogue, tallies: 0 };
        let Catalogue { entries, texts, .. } = &mut demand.catalogue;
        let names: Vec<_> = versions.iter().map(|it| name_in(it)).collect();
        entries.values_mut().for_each(|entry| entry.resume(&names, texts));
        demand.lay_out(&versions);
        // Starts the clock that the first round's rates are taken by.
        let forgotten = demand.estimator.close_round(Duration::ZERO);
        demand.forget(forgotten);
        demand
    }

    pub(super) fn save(&self, planner: Planner) -> Saved {
        Saved {
            versions: settings(&self.file),
            estimator: self.estimator.save().clone(),
            catalogue: self.catalogue.clone(),
            planner,
        }
    }

    pub(super) fn known_objects(&self) -> u64 {
        self.catalogue.entries.len() as u64
    }

    /// Carries what is known over to `file`, by name.
    pub(crate) fn follow(&mut self, file: Arc<ClusterFile>) {
        if Arc::ptr_eq(&file, &self.file) {
            return;
        }
        let old = std::mem::replace(&mut self.file, Arc::clone(&file));
        let nodes: Vec<_> = old.nodes.iter().map(|it| file.node_index(&it.name)).collect();
        self.catalogue.entries.values_mut().for_each(|entry| entry.tallies.renumber(&nodes));
        self.lay_out(&settings(&old));
    }

    /// `earlier` are the versions that sizes have been kept by.
    fn lay_out(&mut self, earlier: &[String]) {
        let Self { file, estimator, catalogue, .. } = self;
        let nodes: Vec<_> = file.nodes.iter().map(|node| &node.name).collect();
        let versions: Vec<_> = file.versions.iter().map(|version| &version.name).collect();
        if file.uses_recipes() {
            estimator.set_open_layout(&nodes, &versions);
        } else {
            estimator.set_layout(&nodes, &versions);
        }
        let now: HashSet<_> = settings(file).into_iter().collect();
        let changed = earlier.iter().filter(|&version| !now.contains(version));
        let changed: HashSet<_> = changed.map(|it| VersionKey::of(name_in(it))).collect();
        for entry in catalogue.entries.values_mut() {
            entry.derived.retain(|version| !changed.contains(&version));
            entry.required = false;
        }
        for path in file.qos.iter().flat_map(|rule| &rule.paths) {
            catalogue.enter(path).required = true;
        }
        catalogue.entries.retain(|&id, entry| entry.required || estimator.contains(id));
    }

    pub(super) fn record(&mut self, node: &str, reports: &[ObjectReport]) {
        let Some(node) = self.file.node_index(node) else { return };
        for report in reports.iter().filter(|report| report.object.len() <= LONGEST_NAME) {
            let id = self.catalogue.id(&report.object);
            let Self { file, estimator, catalogue, .. } = self;
            // A recipe with no request is a copy that a plan made. With one, it may be of a flood.
            let is_wanted = |it: &&VersionReport| {
                estimator.admit(&it.version, 0).is_some()
                    || (file.uses_recipes() && it.requests != 1 && is_recipe_name(&it.version))
            };
            let entry = catalogue.learn(report, is_wanted);
            let mut forgotten = vec![id];
            for counted in report.versions.iter().filter(|counted| counted.requests > 0) {
                let (is_image, requests) = (!entry.opaque, counted.requests);
                let Some(version) = estimator.admit(&counted.version, requests) else { continue };
                self.tallies += entry.tallies.add(node, VersionKey::of(&counted.version), requests);
                let seen = Seen { object: id, is_image, node, version, requests };
                forgotten.extend(estimator.record(seen));
            }
            self.forget(forgotten);
        }
        if self.tallies > MOST_TALLIES {
            self.trim_tallies();
        }
    }

    /// Drops those of `ids` that nothing needs any more.
    fn forget(&mut self, ids: Vec<u64>) {
        for id in ids.into_iter().filter(|&id| !self.estimator.contains(id)) {
            if self.catalogue.entries.get(&id).is_some_and(|entry| !entry.required) {
                self.catalogue.entries.remove(&id);
            }
        }
    }

    /// Leaves half of the limit, to the most requested objects.
    fn trim_tallies(&mut self) {
        let mut all: Vec<_> =
            self.catalogue.entries.values_mut().map(|it| &mut it.tallies).collect();
        all.sort_by_cached_key(|it| Reverse(it.total()));
        self.tallies = 0;
        for tallies in all {
            if self.tallies + tallies.len() > MOST_TALLIES / 2 {
                *tallies = Tallies::default();
            }
            self.tallies += tallies.len();
        }
    }

    /// `now` is the time since the term began.
    pub(super) fn close_round(
        &mut self,
        now: Duration,
        cluster: Cluster,
        mut named: NamedVersions,
        planner: &Planner,
    ) -> Gathered {
        let forgotten = self.estimator.close_round(now);
        self.forget(forgotten);
        self.catalogue.measure_ratios(&mut named.list);
        let mut own = self.gather(cluster, named, planner);
        self.lend_samples(&own.inputs.objects);
        for object in &mut own.inputs.objects {
            self.catalogue.entries[&object.id].make_room_for_variants(object);
        }
        let entries =
            || own.inputs.objects.iter().map(|object| &self.catalogue.entries[&object.id]);
        let fault = |(at, entry): (usize, &Entry)| {
            Some(FaultyPath {
                at,
                why: entry.fault()?.into(),
                is_personal: entry.variants.are_personal(),
            })
        };
        Gathered {
            file: Arc::clone(&self.file),
            names: entries().map(|entry| Arc::clone(&entry.name)).collect(),
            per_second: self.estimator.per_second(),
            all_demand: self.estimator.total(),
            samples: entries().map(|entry| entry.variants.samples().into()).collect(),
            faulty_paths: entries()
                .enumerate()
                .filter(|(_, it)| it.required)
                .filter_map(fault)
                .collect(),
            own,
        }
    }

    fn gather(&self, cluster: Cluster, named: NamedVersions, planner: &Planner) -> OwnInputs {
        let Self { file, estimator, catalogue: Catalogue { entries, .. }, .. } = self;
        let required = entries.iter().filter(|(_, entry)| entry.required).map(|(&id, _)| id);
        let placeable = |id| entries.get(&id).filter(|entry| entry.is_placeable());
        let (facts, strategy) =
            (Facts::new(file, placeable, required.collect()), file.planner.strategy);
        if file.uses_recipes() {
            OwnInputs::gather(estimator, &facts, planner, cluster, &named, &file.bounds(), strategy)
        } else {
            Inputs::gather(estimator, &facts, cluster, shared(named), strategy).into()
        }
    }

    /// Gives each QoS path that nobody has asked for the request of the hottest object of its origin
    /// and extension, since pages ask for fonts, scripts and images in different ways.
    fn lend_samples(&mut self, objects: &[Object]) {
        let (entries, file) = (&mut self.catalogue.entries, &self.file);
        let kind = |name: &str| {
            let path = name.split('?').next().unwrap_or(name);
            let extension = path.rsplit_once('.').map(|(_, it)| it).filter(|it| !it.contains('/'));
            (file.origins.iter().position(|it| it.names(name)), extension.map(str::to_owned))
        };
        let unasked = entries.iter().filter(|(_, it)| it.required && it.variants.is_empty());
        let unasked: Vec<_> = unasked.map(|(&id, entry)| (id, kind(&entry.name))).collect();
        if unasked.is_empty() {
            return;
        }
        let mut hottest: HashMap<_, _> = unasked.iter().map(|(_, it)| (it, (0.0, None))).collect();
        for object in objects.iter().filter(|it| !entries[&it.id].variants.is_empty()) {
            let (kind, demand) = (kind(&entries[&object.id].name), object.demand.total());
            if let Some(best) = hottest.get_mut(&kind).filter(|best| demand > best.0) {
                *best = (demand, Some(object.id));
            }
        }
        for (id, kind) in &unasked {
            if let Some(lender) = hottest[kind].1.map(|it| entries[&it].variants.clone()) {
                entries.entry(*id).and_modify(|entry| entry.variants.borrow_from(&lender));
            }
        }
    }

    /// Why no round would place an object, however much room there is.
    pub(crate) fn obstacle(&self, name: &str) -> Option<&str> {
        match self.catalogue.entries.get(&self.catalogue.id(name)) {
            Some(entry) if entry.required => entry.fault(),
            Some(entry) => entry.obstacle(),
            None if name.len() > LONGEST_NAME => Some("its name is over 2 KiB"),
            None => Some("nobody has asked for it lately"),
        }
    }

    pub(crate) fn knows(&self, name: &str) -> bool {
        self.catalogue.entries.contains_key(&self.catalogue.id(name))
    }

    pub(crate) fn original(&self, name: &str) -> Option<Original> {
        self.catalogue.entries.get(&self.catalogue.id(name))?.original()
    }

    /// An object that no plan has, as far as it is known, in some named versions and those `asked`.
    pub(crate) fn unplanned(
        &self,
        name: &str,
        named: NamedVersions,
        asked: Option<&str>,
    ) -> Option<(Object, VersionNames)> {
        let (id, unknown) = (self.catalogue.id(name), Entry::new(name));
        let entry = self.catalogue.entries.get(&id).unwrap_or(&unknown);
        let names = self.file.versions.iter().map(|version| version.name.as_str());
        if !self.file.uses_recipes() {
            let object = entry.object(id, &shared(named), model::Demand::default())?;
            return Some((object, names.map(Arc::from).collect()));
        }
        let scopes = self.file.scopes();
        let offered = names.enumerate().filter(|&(at, _)| scopes.offers(name, at));
        let versions: Vec<_> =
            offered.map(|(_, it)| it).take(MOST_EXPLAINED).chain(asked).collect();
        let facts = Facts::new(&self.file, |_| Some(entry), Vec::new());
        OwnInputs::lone_object(id, &facts, &named, &versions)
    }

    /// The requests that have been reported for an object, by the names of node and version.
    pub(crate) fn tallies(&self, name: &str) -> impl Fn(&str, &str) -> u64 {
        let entry = self.catalogue.entries.get(&self.catalogue.id(name));
        move |node, version| {
            let found = entry.zip(self.file.node_index(node));
            found.map_or(0, |(entry, node)| entry.tallies.get(node, VersionKey::of(version)))
        }
    }
}

/// The versions that all objects have, where the cluster file uses no recipes.
fn shared(named: NamedVersions) -> Versions {
    Versions::new(named.list.into_iter().map(|version| version.estimate).collect())
}

/// For each version, its name and all that its sizes depend on.
fn settings(file: &ClusterFile) -> Vec<String> {
    let describe = |it: &enroute_proto::Version| {
        let enroute_proto::Version { name, width, format, quality, origin_path, recipe, .. } = it;
        format!("{name} {width} {format} {quality} {origin_path}{recipe}")
    };
    file.versions.iter().map(describe).collect()
}

fn name_in(settings: &str) -> &str {
    settings.split(' ').next().unwrap_or(settings)
}

#[cfg(test)]
mod tests {
    use enroute_placement::model::Rates;

    use super::{super::snapshot, *};

    fn asked(object: String, requests: u64) -> ObjectReport {
        let versions = vec![VersionReport { version: "small".into(), requests, bytes: 100 }];
        ObjectReport { object, versions, ..ObjectReport::default() }
    }

    /// One hot object, and `others` that are asked for once.
    fn demand(others: usize) -> Demand {
        let file = ClusterFile::alone("a", "http://127.0.0.1:1", "127.0.0.1:2").unwrap();
        let mut demand = Demand::resume(None, Arc::new(file));
        demand.record("a", &[asked("/hot".into(), 1000)]);
        demand.record("a", &Vec::from_iter((0..others).map(|n| asked(format!("/{n}"), 1))));
        demand
    }

    #[test]
    fn a_scan_fills_no_table_and_leaves_the_hot_object() {
        let mut demand = demand(MOST_OBJECTS * 3 / 2);
        demand.record("a", &[asked("/no-requests".into(), 0), asked("/long".repeat(500), 9)]);
        assert!(demand.known_objects() <= MOST_OBJECTS as u64 * 5 / 4);
        assert!(demand.knows("/hot"));
        assert!(!demand.knows("/no-requests") && !demand.knows(&"/long".repeat(500)));
    }

    #[test]
    fn a_snapshot_that_is_too_large_keeps_the_hottest() {
        let (mut demand, mut planner) = (demand(2000), Planner::new());
        let named = NamedVersions::new(demand.file.named_versions(), Rates::default());
        let cluster = demand.file.cluster();
        demand.close_round(Duration::ZERO, cluster, named, &planner).own.plan(&mut planner);
        let bytes = snapshot::encode(demand.save(planner), 5000).unwrap();
        assert!(bytes.len() <= 5000);
        let resumed = Demand::resume(Some(snapshot::decode(&bytes).unwrap()), demand.file);
        assert!(resumed.knows("/hot") && (2..2000).contains(&resumed.known_objects()));
    }
}
