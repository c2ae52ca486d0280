//! Where one object's versions sit, and what each node pays to reach them.

use std::sync::Arc;

use enroute_cluster_file::ClusterFile;
use enroute_placement::{
    model::{Cluster, Object, VersionNames},
    planner::{Access, ObjectPlan, Solver},
};
use enroute_proto::{Explanation, NodeView, PlacedCopy, Reach};

use crate::{
    config::Config,
    members::{Members, measured_cluster, measured_versions},
    names,
    planning::{Demand, Planning, Published},
    refusal::Refusal,
};

/// One object, and the cluster as its plan saw it.
struct Case<'a> {
    name: &'a str,
    file: &'a ClusterFile,
    cluster: &'a Cluster,
    object: &'a Object,
    versions: &'a VersionNames,
    plan: &'a ObjectPlan,
    per_second: f64,
}

#[derive(Clone)]
pub(crate) struct Explainer {
    config: Arc<Config>,
    members: Arc<Members>,
    planning: Arc<Planning>,
}

impl Explainer {
    pub(crate) fn new(
        config: &Arc<Config>,
        members: &Arc<Members>,
        planning: &Arc<Planning>,
    ) -> Self {
        Self {
            config: Arc::clone(config),
            members: Arc::clone(members),
            planning: Arc::clone(planning),
        }
    }

    pub(crate) async fn explain(&self, path: &str) -> Result<Explanation, Refusal> {
        let file = self.config.current();
        let (names, asked) = (names::objects(path, &file)?, names::version(path, &file));
        let this = self.clone();
        let explain = move |demand: &mut Demand| {
            let name = names.iter().find(|name| demand.knows(name)).unwrap_or(&names[0]);
            let published = this.planning.published();
            let found = published.as_deref().and_then(|it| Some((it, it.find(name)?)));
            let explanation = match found {
                Some((published, at)) => this.planned(published, at, demand),
                None => this.unplanned(name, asked.as_deref(), demand),
            };
            let original = demand.original(name).map(|it| it.to_string()).unwrap_or_default();
            Explanation { version: asked.unwrap_or_default(), original, ..explanation }
        };
        self.planning.with_demand(explain).await
    }

    fn planned(&self, published: &Published, at: usize, demand: &Demand) -> Explanation {
        let Published { file, inputs, per_second, .. } = published;
        let (name, plan) = (&*published.names[at], &published.plan.objects[at]);
        let (cluster, object, per_second) = (&inputs.cluster, &inputs.objects[at], *per_second);
        let versions = &published.versions[at];
        let mut nodes =
            Case { name, file, cluster, object, versions, plan, per_second }.nodes(demand);
        let tree = published.update_tree(name);
        for node in &mut nodes {
            let link = tree.iter().find(|link| link.to == node.name);
            node.update_versions = link.map(|link| link.versions.clone()).unwrap_or_default();
        }
        let placement = plan.copies.iter().map(|copy| {
            let (node, version) = (&file.nodes[copy.node].name, &*versions[copy.version]);
            let member = self.members.named(node);
            let state = member.state.borrow();
            let held =
                published.for_node(node).is_some_and(|it| it.is_held(name, version, &state.filled));
            let missing =
                state.filled.missing.iter().find(|it| it.object == name && it.version == version);
            PlacedCopy {
                node: node.clone(),
                version: version.into(),
                bytes: copy.bytes,
                qos: copy.qos,
                saves_ms_per_second: copy.value * per_second,
                held: held && state.connected,
                why_missing: missing.map(|it| it.reason.clone()).unwrap_or_default(),
            }
        });
        let why_unplaced =
            || demand.obstacle(name).unwrap_or_else(|| why_passed_over(cluster, object));
        Explanation {
            why_unplaced: plan.copies.is_empty().then(why_unplaced).unwrap_or_default().into(),
            object: name.into(),
            epoch: published.epoch,
            placement: placement.collect(),
            update_tree: tree.into_iter().map(|link| link.to).collect(),
            solver: plan.solver.label().into(),
            nodes,
            ..Explanation::default()
        }
    }

    fn unplanned(&self, name: &str, asked: Option<&str>, demand: &mut Demand) -> Explanation {
        let file = &self.config.current();
        demand.follow(Arc::clone(file));
        let members = self.members.of(file);
        let cluster = &measured_cluster(file, &members);
        let object = demand.unplanned(name, measured_versions(file, &members), asked);
        let (copies, routes) = Default::default();
        let plan = &ObjectPlan { id: 0, copies, routes, solver: Solver::Skipped, cost: 0.0 };
        let nodes = |(object, versions): &(Object, VersionNames)| {
            Case { name, file, cluster, object, versions, plan, per_second: 0.0 }.nodes(demand)
        };
        Explanation {
            object: name.into(),
            epoch: self.planning.epoch(),
            solver: "none".into(),
            why_unplaced: demand.obstacle(name).unwrap_or("no round has considered it yet").into(),
            nodes: object.as_ref().map(nodes).unwrap_or_default(),
            ..Explanation::default()
        }
    }
}

/// Why the planner gave no copy to an object that it could have placed.
fn why_passed_over(cluster: &Cluster, object: &Object) -> &'static str {
    let largest = cluster.nodes.iter().filter(|node| !node.down).map(|node| node.capacity).max();
    let demand =
        |version| (0..cluster.nodes.len()).map(|at| object.demand.at(at, version)).sum::<f64>();
    let hottest = (0..object.sizes.len()).max_by(|&a, &b| demand(a).total_cmp(&demand(b)));
    match largest {
        None => "no node was up",
        Some(_) if object.demand.total() == 0.0 => "nobody has asked for it lately",
        Some(room) if hottest.is_some_and(|at| object.sizes[at] > room) => {
            "it is larger than any node"
        }
        Some(_) => "other objects save more time per byte",
    }
}

impl Case<'_> {
    fn nodes(&self, demand: &Demand) -> Vec<NodeView> {
        let (nodes, versions, tally) = (&self.file.nodes, self.versions, demand.tallies(self.name));
        let reach = |node: usize, version: usize, access: &Access| Reach {
            version: versions[version].to_string(),
            requests: tally(&nodes[node].name, &versions[version]),
            requests_per_second: self.object.demand.at(node, version) * self.per_second,
            cost_ms: access.cost,
            source_node: access.from.map(|from| nodes[from].name.clone()),
            source_version: versions[access.source].to_string(),
        };
        let table = self.plan.access(self.cluster, self.object);
        let view = |(node, row): (usize, &Vec<Access>)| NodeView {
            name: nodes[node].name.clone(),
            parent: nodes[node].parent.map(|parent| nodes[parent].name.clone()),
            versions: row.iter().enumerate().map(|(at, access)| reach(node, at, access)).collect(),
            update_versions: Vec::new(),
        };
        table.iter().enumerate().map(view).collect()
    }
}
