//! An epoch's plan, put into the names that nodes and people use.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Duration,
};

use enroute_cluster_file::ClusterFile;
use enroute_placement::{
    model::{VersionNames, VersionSet},
    planner::{Plan, Via},
    rounds::{Inputs, OwnInputs},
};
use enroute_proto::{Assignment, Branch, Hop, HotObject, ObjectPlan, PlanSummary, Route};

use super::{
    NodePlan,
    demand::{FaultyPath, Gathered},
    variants::Sample,
};

const HOTTEST: usize = 100;

pub(crate) struct Published {
    pub(crate) epoch: u64,
    /// What the indices of nodes in `inputs` and `plan` refer to.
    pub(crate) file: Arc<ClusterFile>,
    pub(crate) inputs: Inputs,
    pub(crate) plan: Plan,
    /// One for each object.
    pub(crate) names: Vec<Arc<str>>,
    pub(crate) versions: Vec<VersionNames>,
    /// For each rule of `inputs`, the file's rule that it is part of.
    pub(crate) rules: Vec<usize>,
    /// The file's rules, each with an object of which it requires too many versions.
    pub(crate) overfull: Vec<(usize, usize)>,
    /// What turns demand into requests a second.
    pub(crate) per_second: f64,
    pub(crate) faulty_paths: Vec<FaultyPath>,
    pub(crate) summary: PlanSummary,
    /// Without rates, which are those of the moment when someone asks.
    pub(crate) hottest: Vec<HotObject>,
    /// For each QoS rule, the nodes with its replicas, and the epoch that each must have filled.
    pub(crate) replicas: Vec<BTreeMap<usize, u64>>,
    /// For the nodes that were up.
    nodes: HashMap<String, Arc<NodePlan>>,
}

impl Published {
    pub(super) fn new(
        epoch: u64,
        Gathered { file, own, names, per_second, all_demand, samples, faulty_paths }: Gathered,
        plan: Plan,
        took: Duration,
        last: Option<&Self>,
    ) -> Self {
        let OwnInputs { inputs, versions, rules, overfull, .. } = own;
        let summary = summarise(&inputs, &plan, took);
        let (hottest, replicas, nodes) = Default::default();
        let mut published = Self {
            epoch,
            file,
            inputs,
            plan,
            names,
            versions,
            rules,
            overfull,
            per_second,
            faulty_paths,
            summary,
            hottest,
            replicas,
            nodes,
        };
        published.nodes = published.divide(&samples, last);
        published.hottest = published.rank(all_demand);
        published.replicas =
            (0..published.file.qos.len()).map(|rule| published.holders(rule)).collect();
        published
    }

    /// `None` for a node that was down, or not yet in the cluster file.
    pub(crate) fn for_node(&self, name: &str) -> Option<&Arc<NodePlan>> {
        self.nodes.get(name)
    }

    pub(crate) fn find(&self, object: &str) -> Option<usize> {
        self.names.iter().position(|name| **name == *object)
    }

    /// The objects that come under a rule of the file.
    pub(crate) fn under(&self, rule: usize) -> impl Iterator<Item = usize> {
        let parts = self.inputs.qos.iter().zip(&self.rules).filter(move |&(_, &of)| of == rule);
        parts.flat_map(|(part, _)| part.objects.iter().copied())
    }

    /// The id of the origin that `object` was planned for; 0 if none serves it any more.
    pub(crate) fn origin_of(&self, object: &str) -> u64 {
        self.file.origins.iter().find(|origin| origin.names(object)).map_or(0, |it| it.id().0)
    }

    /// The links that a new revision of `object` is to cross, parents first.
    pub(crate) fn update_tree(&self, object: &str) -> Vec<Hop> {
        let Some(at) = self.find(object) else { return Vec::new() };
        let tree =
            self.plan.objects[at].update_tree(&self.inputs.cluster, &self.inputs.objects[at]);
        let hops = tree.into_iter().map(|link| Hop {
            from: link.parent.map(|parent| self.node(parent)).unwrap_or_default(),
            to: self.node(link.node),
            versions: self.version_list(at, link.carries),
            ..Hop::default()
        });
        hops.collect()
    }

    fn divide(
        &self,
        samples: &[Arc<[Sample]>],
        last: Option<&Self>,
    ) -> HashMap<String, Arc<NodePlan>> {
        let nodes = &self.inputs.cluster.nodes;
        let earlier: Vec<_> = nodes.iter().map(|node| last?.for_node(&node.name)).collect();
        let mut plans: Vec<_> = nodes.iter().map(|_| NodePlan::new(self.epoch)).collect();
        for (at, name) in self.names.iter().enumerate() {
            let origin = self.origin_of(name);
            for (node, duties) in self.duties(at) {
                let duties = ObjectPlan { object: name.to_string(), origin, ..duties };
                plans[node].insert(name, duties, &samples[at], earlier[node].map(Arc::as_ref));
            }
        }
        let up = nodes.iter().zip(plans).filter(|(node, _)| !node.down);
        up.map(|(node, plan)| (node.name.clone(), Arc::new(plan))).collect()
    }

    /// What the plan for one object asks of each node.
    fn duties(&self, object: usize) -> BTreeMap<usize, ObjectPlan> {
        let plan = &self.plan.objects[object];
        let mut duties = BTreeMap::<usize, ObjectPlan>::new();
        for copy in &plan.copies {
            let (version, value, qos, bytes) =
                (self.version(object, copy.version), copy.value, copy.qos, copy.bytes);
            let assignments = &mut duties.entry(copy.node).or_default().assignments;
            assignments.reserve_exact(1);
            assignments.push(Assignment { version, value, qos, bytes });
        }
        for route in &plan.routes {
            let via = match &route.via {
                Via::Parent => Vec::new(),
                Via::Sideways(path) => path.iter().map(|&node| self.node(node)).collect(),
            };
            let version = self.version(object, route.version);
            duties.entry(route.node).or_default().routes.push(Route { version, via });
        }
        for link in plan.update_tree(&self.inputs.cluster, &self.inputs.objects[object]) {
            if let Some(parent) = link.parent {
                let branch = Branch {
                    node: self.node(link.node),
                    versions: self.version_list(object, link.carries),
                };
                duties.entry(parent).or_default().branches.push(branch);
            }
        }
        duties
    }

    fn rank(&self, all_demand: f64) -> Vec<HotObject> {
        let totals = self.inputs.objects.iter().map(|object| object.demand.total());
        let mut ranked: Vec<_> = totals.zip(0..).filter(|&(total, _)| total > 0.0).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let hot = |(total, at): (f64, usize)| HotObject {
            object: self.names[at].to_string(),
            share: total / all_demand.max(total),
            requests_per_second: 0.0,
            copies: self.plan.objects[at].copies.len() as u64,
        };
        ranked.into_iter().take(HOTTEST).map(hot).collect()
    }

    fn holders(&self, rule: usize) -> BTreeMap<usize, u64> {
        let mut holders = BTreeMap::new();
        for at in self.under(rule) {
            for copy in self.plan.objects[at].copies.iter().filter(|copy| copy.qos) {
                let plan = self.for_node(&self.file.nodes[copy.node].name);
                let epoch = holders.entry(copy.node).or_default();
                *epoch = plan.map_or(self.epoch, |plan| plan.since(&self.names[at])).max(*epoch);
            }
        }
        holders
    }

    fn node(&self, at: usize) -> String {
        self.file.nodes[at].name.clone()
    }

    fn version(&self, object: usize, at: usize) -> String {
        self.versions[object][at].to_string()
    }

    fn version_list(&self, object: usize, set: VersionSet) -> Vec<String> {
        set.iter().map(|at| self.version(object, at)).collect()
    }
}

fn summarise(inputs: &Inputs, plan: &Plan, took: Duration) -> PlanSummary {
    let share = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
    let copies = || plan.objects.iter().flat_map(|object| &object.copies);
    let up = inputs.cluster.nodes.iter().zip(&inputs.settings.reserve).filter(|(it, _)| !it.down);
    let (reserved, capacity) = up.fold((0.0, 0.0), |(reserved, capacity), (node, reserve)| {
        (reserved + reserve * node.capacity as f64, capacity + node.capacity as f64)
    });
    PlanSummary {
        predicted_ms: share(plan.cost, plan.requests),
        lower_bound_ms: share(plan.lower_bound, plan.requests),
        gap: share(plan.cost - plan.lower_bound, plan.cost).clamp(0.0, 1.0),
        objects: plan.objects.iter().filter(|object| !object.copies.is_empty()).count() as u64,
        copies: copies().count() as u64,
        assigned_bytes: copies().map(|copy| copy.bytes).sum(),
        moved_bytes: plan.moved_bytes,
        reserve: share(reserved, capacity),
        solve_ms: took.as_secs_f64() * 1000.0,
    }
}
