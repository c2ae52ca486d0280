//! `[[qos]]`: latency bounds.

use enroute_placement::planner::{Heuristic, Routing};
use enroute_proto::{Origin, Version, encode_target};
use toml::Spanned;

use super::{each, nodes, versions};
use crate::{
    Node, QosRule,
    error::Fault,
    syntax::{self, Text},
};

const DEFAULT_ALPHA: f64 = 0.5;

pub(super) fn check(
    table: &syntax::Qos,
    origins: &[Origin],
    versions: &[Version],
    nodes: &[Node],
) -> Result<QosRule, Fault> {
    let prefix = prefix(&table.prefix, origins)?;
    let under_prefix = |path: &Text| {
        Some(encode_target(path.get_ref())).filter(|object| object.starts_with(&prefix)).ok_or_else(
            || Fault::at(path, format!("{:?} does not begin with {prefix}", path.get_ref())),
        )
    };
    Ok(QosRule {
        versions: chosen(&table.versions, versions.len(), |name| versions::find(name, versions))?,
        nodes: chosen(&table.nodes, nodes.len(), |name| Ok(vec![nodes::find(name, nodes)?]))?,
        within_ms: table.within.ms(),
        alpha: match &table.alpha {
            None => DEFAULT_ALPHA,
            Some(alpha) if (0.0..=1.0).contains(alpha.get_ref()) => *alpha.get_ref(),
            Some(alpha) => return Err(Fault::at(alpha, "`alpha` lies between 0 and 1")),
        },
        routing: routing(table)?,
        paths: each(&table.paths, under_prefix)?,
        prefix,
    })
}

fn routing(table: &syntax::Qos) -> Result<Routing, Fault> {
    match (&table.method, table.replica_aware) {
        (None, false) => Ok(Routing::Blind),
        (None, true) => Ok(Routing::Aware(Heuristic::Best)),
        (Some(method), false) => Err(Fault::at(method, "`method` needs `replica_aware = true`")),
        (Some(method), true) => match method.get_ref().parse() {
            Ok(heuristic) => Ok(Routing::Aware(heuristic)),
            Err(unknown) => Err(Fault::at(method, unknown.to_string())),
        },
    }
}

fn prefix(prefix: &Text, origins: &[Origin]) -> Result<String, Fault> {
    let text = prefix.get_ref();
    let host = text.split_once('/').map(|(host, _)| host);
    if origins.iter().any(|origin| Some(origin.host.as_str()) == host) {
        return Ok(encode_target(text));
    }
    let example = format!("{}/products/", origins.last().map_or("", |origin| &origin.host));
    Err(Fault::at(
        prefix,
        format!("no object's name begins with {text:?}; write it like {example:?}"),
    ))
}

/// The indices that a list of names stands for, or all `count` where there is no list.
fn chosen(
    list: &Option<Spanned<Vec<Text>>>,
    count: usize,
    find: impl FnMut(&Text) -> Result<Vec<usize>, Fault>,
) -> Result<Vec<usize>, Fault> {
    let Some(list) = list else { return Ok((0..count).collect()) };
    let found = each(list.get_ref(), find)?.concat();
    if found.is_empty() {
        return Err(Fault::at(list, "this list is empty; leave it out to mean all"));
    }
    Ok((0..count).filter(|at| found.contains(at)).collect())
}
