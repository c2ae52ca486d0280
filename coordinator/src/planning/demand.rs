//! The nodes' reports, counted under the names of the cluster file, for a bounded number of objects.

use std::{cmp::Reverse, collections::HashMap, sync::Arc, time::Duration};

use enroute_cluster_file::ClusterFile;
use enroute_placement::{
    demand::{Estimator, Seen},
    model::{self, Cluster, Object, Version, Versions},
    planner::{Planner, QosRule},
    rounds::{self, Inputs, MOST_OBJECTS},
};
use enroute_proto::ObjectReport;

use super::{
    catalogue::{Catalogue, Entry},
    snapshot::Saved,
    variants::Sample,
};

/// An object with a longer name is cached, but not planned for.
const LONGEST_NAME: usize = 2048;
const MOST_TALLIES: usize = 4_000_000;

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
    pub(crate) inputs: Inputs,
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
        demand.lay_out(&versions);
        let Catalogue { entries, texts, .. } = &mut demand.catalogue;
        entries.values_mut().for_each(|entry| entry.variants.share_texts(texts));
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
        let versions: Vec<_> = old.versions.iter().map(|it| file.version_index(&it.name)).collect();
        for entry in self.catalogue.entries.values_mut() {
            for ((node, version), requests) in std::mem::take(&mut entry.tallies) {
                if let Some((node, version)) = nodes[node as usize].zip(versions[version as usize])
                {
                    entry.tally(node, version, requests.into());
                }
            }
        }
        self.lay_out(&settings(&old));
    }

    /// `earlier` are the versions that sizes have been kept by.
    fn lay_out(&mut self, earlier: &[String]) {
        let Self { file, estimator, catalogue, .. } = self;
        let nodes: Vec<_> = file.nodes.iter().map(|node| &node.name).collect();
        let versions: Vec<_> = file.versions.iter().map(|version| &version.name).collect();
        estimator.set_layout(&nodes, &versions);
        let before = |version: String| earlier.iter().position(|other| *other == version);
        let earlier: Vec<_> = settings(file).into_iter().map(before).collect();
        for entry in catalogue.entries.values_mut() {
            entry.renumber_sizes(&earlier);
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
            let entry = self.catalogue.learn(report, &self.file);
            let mut forgotten = vec![id];
            for counted in report.versions.iter().filter(|counted| counted.requests > 0) {
                let Some(version) = self.file.version_index(&counted.version) else { continue };
                let (is_image, requests) = (!entry.opaque, counted.requests);
                self.tallies += entry.tally(node, version, requests);
                let seen = Seen { object: id, is_image, node, version, requests };
                forgotten.extend(self.estimator.record(seen));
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
        all.sort_by_cached_key(|it| Reverse(it.iter().map(|&(_, n)| u64::from(n)).sum::<u64>()));
        self.tallies = 0;
        for tallies in all {
            if self.tallies + tallies.len() > MOST_TALLIES / 2 {
                *tallies = Vec::new();
            }
            self.tallies += tallies.len();
        }
    }

    /// `now` is the time since the term began.
    pub(super) fn close_round(
        &mut self,
        now: Duration,
        cluster: Cluster,
        mut versions: Vec<Version>,
    ) -> Gathered {
        let forgotten = self.estimator.close_round(now);
        self.forget(forgotten);
        self.catalogue.measure_ratios(&mut versions);
        let (versions, strategy) = (Versions::new(versions), self.file.planner.strategy);
        let inputs = Inputs::gather(&self.estimator, self, cluster, versions, strategy);
        self.lend_samples(&inputs.objects);
        let entries = || inputs.objects.iter().map(|object| &self.catalogue.entries[&object.id]);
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
            inputs,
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

    /// An object that no plan has, as far as it is known.
    pub(crate) fn unplanned(&self, name: &str, versions: &Versions) -> Option<Object> {
        let (id, unknown) = (self.catalogue.id(name), Entry::new(name));
        let entry = self.catalogue.entries.get(&id).unwrap_or(&unknown);
        entry.object(id, versions, model::Demand::default())
    }

    /// The requests that have been reported for an object, by the names of node and version.
    pub(crate) fn tallies(&self, name: &str) -> impl Iterator<Item = ((&str, &str), u64)> {
        let entry = self.catalogue.entries.get(&self.catalogue.id(name));
        entry.into_iter().flat_map(|entry| &entry.tallies).map(|&((node, version), requests)| {
            let ClusterFile { nodes, versions, .. } = &*self.file;
            ((&*nodes[node as usize].name, &*versions[version as usize].name), requests.into())
        })
    }
}

impl rounds::Catalogue for Demand {
    fn object(&self, id: u64, versions: &Versions, demand: model::Demand) -> Option<Object> {
        let entry = self.catalogue.entries.get(&id).filter(|entry| entry.is_placeable())?;
        entry.object(id, versions, demand)
    }

    fn required(&self) -> Vec<u64> {
        let required = self.catalogue.entries.iter().filter(|(_, entry)| entry.required);
        required.map(|(&id, _)| id).collect()
    }

    fn rules(&self, objects: &[Object]) -> Vec<QosRule> {
        let name = |at: usize| &self.catalogue.entries[&objects[at].id].name;
        let under =
            |prefix| (0..objects.len()).filter(|&at| name(at).starts_with(prefix)).collect();
        self.file.qos.iter().map(|rule| rule.for_objects(under(&rule.prefix))).collect()
    }
}

/// For each version, all that its sizes depend on.
fn settings(file: &ClusterFile) -> Vec<String> {
    let describe = |it: &enroute_proto::Version| {
        format!("{} {} {} {} {}", it.name, it.width, it.format, it.quality, it.origin_path)
    };
    file.versions.iter().map(describe).collect()
}

#[cfg(test)]
mod tests {
    use enroute_proto::VersionReport;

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
        let (cluster, versions) = (demand.file.cluster(), demand.file.version_estimates());
        planner.plan(demand.close_round(Duration::ZERO, cluster, versions).inputs.round());
        let bytes = snapshot::encode(demand.save(planner), 5000).unwrap();
        assert!(bytes.len() <= 5000);
        let resumed = Demand::resume(Some(snapshot::decode(&bytes).unwrap()), demand.file);
        assert!(resumed.knows("/hot") && (2..2000).contains(&resumed.known_objects()));
    }
}
