//! The catalogue, as a round asks for it.

use enroute_cluster_file::{ClusterFile, Scopes};
use enroute_placement::{
    model::{Demand, Object, Versions},
    planner::QosRule,
    rounds::{self, Kind},
};

use super::catalogue::Entry;

/// `entry(id)` is `None` for an object that is not to be placed.
pub(super) struct Facts<'a, E> {
    file: &'a ClusterFile,
    scopes: Scopes<'a>,
    entry: E,
    required: Vec<u64>,
}

impl<'a, E: Fn(u64) -> Option<&'a Entry>> Facts<'a, E> {
    pub(super) fn new(file: &'a ClusterFile, entry: E, required: Vec<u64>) -> Self {
        Self { file, scopes: file.scopes(), entry, required }
    }
}

/// For a cluster file that uses recipes.
impl<'a, E: Fn(u64) -> Option<&'a Entry>> rounds::Facts for Facts<'a, E> {
    fn kind(&self, id: u64) -> Option<Kind> {
        (self.entry)(id).map(Entry::kind)
    }

    fn bytes(&self, id: u64, version: &str) -> Option<u64> {
        (self.entry)(id)?.size(version)
    }

    fn required(&self) -> Vec<u64> {
        self.required.clone()
    }

    fn is_under(&self, id: u64, rule: usize) -> bool {
        (self.entry)(id).is_some_and(|entry| entry.name.starts_with(&self.file.qos[rule].prefix))
    }

    fn offers(&self, id: u64, named: usize) -> bool {
        (self.entry)(id).is_some_and(|entry| self.scopes.offers(&entry.name, named))
    }
}

/// For one that does not.
impl<'a, E: Fn(u64) -> Option<&'a Entry>> rounds::Catalogue for Facts<'a, E> {
    fn object(&self, id: u64, versions: &Versions, demand: Demand) -> Option<Object> {
        (self.entry)(id)?.object(id, versions, demand)
    }

    fn required(&self) -> Vec<u64> {
        self.required.clone()
    }

    fn rules(&self, objects: &[Object]) -> Vec<QosRule> {
        let under = |rule| {
            let is_under = |&at: &usize| rounds::Facts::is_under(self, objects[at].id, rule);
            (0..objects.len()).filter(is_under).collect()
        };
        self.file.qos.iter().enumerate().map(|(at, rule)| rule.for_objects(under(at))).collect()
    }
}
