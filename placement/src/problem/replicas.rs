//! `qos-tree` and `qos-graph`: replicas that meet distance bounds.

use serde_json::Value;

use super::answer::{Answer, Placement};
use super::field::{self, Checked, Fields, ProblemError};
use crate::qos::{self, Effort, Graph, Greedy, Instance, Replication, Site};

const TREE_KEYS: [&str; 7] =
    ["kind", "parent", "distance", "storage", "qos", "update_rate", "alpha"];
const DEFAULT_METHOD: &str = "best";

pub(super) fn tree(fields: &Fields) -> Checked<Answer> {
    fields.allow_only(&TREE_KEYS)?;
    Ok(answer("replica-blind", qos::replica_blind(&instance(fields)?)))
}

pub(super) fn graph(fields: &Fields) -> Checked<Answer> {
    fields.allow_only(&[&TREE_KEYS[..], &["links", "method"]].concat())?;
    let heuristic = fields.optional("method", method)?.flatten();
    let instance = instance(fields)?;
    let nodes = instance.sites.len();
    let graph = Graph::new(
        nodes,
        fields.required("links", |links| field::list(links, |_, ends| link(ends, nodes)))?,
    );

    Ok(match heuristic {
        Some(heuristic) => {
            let found = qos::greedy(&instance, &graph, heuristic)
                .map_err(|reason| ProblemError::refused("method", reason))?;
            answer(heuristic.name(), found).bounded_by(qos::lower_bound(&instance, &graph))
        }
        None => {
            let found = qos::replica_aware(&instance, &graph, Effort::Thorough);
            answer(DEFAULT_METHOD, found.replication).bounded_by(found.lower_bound)
        }
    })
}

fn answer(method: &str, Replication { replicas, update_tree, unmet, cost }: Replication) -> Answer {
    Answer::new(method, cost, Placement::Replicas { replicas, update_tree, unmet })
}

fn method(value: &Value) -> Checked<Option<Greedy>> {
    let heuristics = Greedy::ALL.map(|heuristic| (heuristic.name(), Some(heuristic)));
    field::choice(value, &[&[(DEFAULT_METHOD, None)], &heuristics[..]].concat())
}

fn instance(fields: &Fields) -> Checked<Instance> {
    let parent = fields.required("parent", |parents| {
        field::non_empty(parents, |node, parent| match (node, parent) {
            (0, Value::Null) => Ok(0),
            (0, _) => Err(ProblemError::expected("null, since node 0 is the origin", parent)),
            _ => field::index(
                parent,
                node,
                "an earlier node, since parents come before their children",
            ),
        })
    })?;
    let nodes = parent.len();
    let distance =
        fields.required("distance", |list| field::one_per(list, "node", nodes, field::number))?;
    let storage = |cost: &Value| field::nullable(cost, field::number);
    let storage =
        fields.required("storage", |list| field::one_per(list, "node", nodes, storage))?;
    // Bounds are only compared, so they may be as large as a number can be.
    let bound =
        |bound: &Value| field::nullable(bound, |bound| field::number_up_to(bound, f64::MAX));
    let within = fields.required("qos", |list| field::one_per(list, "node", nodes, bound))?;
    let site = |node: usize| Site {
        parent: parent[node],
        distance: distance[node],
        storage: storage[node],
        within: within[node],
    };
    Ok(Instance {
        sites: std::iter::once(Site::ORIGIN).chain((1..nodes).map(site)).collect(),
        update_rate: fields.required("update_rate", field::number)?,
        alpha: fields.required("alpha", |alpha| field::number_up_to(alpha, 1.0))?,
    })
}

fn link(value: &Value, nodes: usize) -> Checked<(usize, usize, f64)> {
    let Some([one, other, distance]) = value.as_array().map(Vec::as_slice) else {
        return Err(ProblemError::new("must be a list of three: [node, node, distance]"));
    };
    let end = |end: &Value| field::index(end, nodes, &format!("a node from 0 to {}", nodes - 1));
    Ok((
        end(one).map_err(|error| error.at(0))?,
        end(other).map_err(|error| error.at(1))?,
        field::number(distance).map_err(|error| error.at(2))?,
    ))
}
