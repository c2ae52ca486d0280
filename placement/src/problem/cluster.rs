//! `cluster`: many objects on nodes of finite capacity.

use serde_json::Value;

use super::answer::{Answer, Placement};
use super::field::{self, Checked, Fields, ProblemError};
use crate::model::{Cluster, Demand, Link, MAX_VERSIONS, Node, Object, Transcode, VersionSet};
use crate::planner;

/// A TiB. Millions of objects this large still add up in 64 bits.
const LARGEST_OBJECT: u64 = 1 << 40;
/// More room than this makes no difference.
const LARGEST_CAPACITY: u64 = 1 << 60;

pub(super) fn cluster(fields: &Fields) -> Checked<Answer> {
    fields.allow_only(&[
        "kind",
        "parent",
        "latency",
        "capacity",
        "cost_per_byte",
        "transcode_cost",
        "objects",
    ])?;
    let cluster = Cluster { nodes: nodes(fields)?, sideways: Vec::new() };
    let mut objects = fields.required("objects", |objects| {
        field::non_empty(objects, |id, value| object(id, value, cluster.nodes.len()))
    })?;
    let most_versions = objects.iter().map(|object| object.sizes.len()).max().unwrap_or(0);
    let transcode =
        fields.required("transcode_cost", |cost| field::transcode(cost, most_versions))?;
    objects.iter_mut().for_each(|object| object.transcode = transcode.clone());

    let plan = planner::solve(&cluster, &objects);
    let copies = plan.objects.iter().enumerate().flat_map(|(object, plan)| {
        plan.copies.iter().map(move |copy| [copy.node, object, copy.version])
    });
    let mut placement: Vec<[usize; 3]> = copies.collect();
    placement.sort_unstable();
    let capacity = cluster.nodes.iter().map(|node| node.capacity).collect();
    let placement = Placement::Cluster { placement, used_bytes: plan.used_bytes, capacity };
    Ok(Answer::new("prices", plan.cost, placement).bounded_by(plan.lower_bound))
}

fn nodes(fields: &Fields) -> Checked<Vec<Node>> {
    let earlier = "null or an earlier node, since parents come before their children";
    let parent = |node, parent: &Value| {
        field::nullable(parent, |parent| field::index(parent, node, earlier))
    };
    let parent = fields.required("parent", |parents| field::non_empty(parents, parent))?;
    let latency = fields
        .required("latency", |list| field::one_per(list, "node", parent.len(), field::number))?;
    let capacity = fields
        .required("capacity", |list| field::one_per(list, "node", parent.len(), field::number))?;
    let per_byte = fields.required("cost_per_byte", field::number)?;
    let node = |node: usize| Node {
        name: node.to_string(),
        parent: parent[node],
        link: Link { latency: latency[node], per_byte },
        capacity: (capacity[node] as u64).min(LARGEST_CAPACITY),
        down: false,
    };
    Ok((0..parent.len()).map(node).collect())
}

/// An object without its transcoding costs, which all objects share.
fn object(id: usize, value: &Value, nodes: usize) -> Checked<Object> {
    let fields = Fields::of(value)?;
    fields.allow_only(&["sizes", "demand"])?;
    let sizes =
        fields.required("sizes", |sizes| field::non_empty(sizes, |_, bytes| size(bytes)))?;
    if sizes.len() > MAX_VERSIONS {
        let fault = format!("may have at most {MAX_VERSIONS} versions, not {}", sizes.len());
        return Err(ProblemError::new(fault).under("sizes"));
    }
    let demand = Demand::from_rows(
        &fields.required("demand", |rows| field::table(rows, nodes, sizes.len()))?,
    );
    Ok(Object {
        id: id as u64,
        sizes,
        transcode: Transcode::ladder(0.0),
        at_origin: VersionSet::ALL,
        demand,
    })
}

fn size(value: &Value) -> Checked<u64> {
    match field::whole(value)? {
        bytes @ ..=LARGEST_OBJECT => Ok(bytes),
        _ => Err(ProblemError::expected(&format!("at most {LARGEST_OBJECT} bytes"), value)),
    }
}
