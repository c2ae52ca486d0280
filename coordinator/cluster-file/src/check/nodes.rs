//! `[[node]]` and `[[link]]`: a tree under the origin, and links across it.

use enroute_proto::{AccessLog, ClientTls, Disk, Link};

use super::{each, names};
use crate::{
    Node, SidewaysLink,
    error::Fault,
    syntax::{self, LogFormat, Text},
    units::{Bandwidth, Time},
};

const MOST_NODES: usize = 4096;
const DEFAULT_CAPACITY: u64 = 256 << 20;
const ANY_LOCAL_PORT: &str = "127.0.0.1:0";

pub(super) fn check(tables: &[syntax::Node]) -> Result<Vec<Node>, Fault> {
    if tables.is_empty() {
        return Err(Fault::missing("there is no [[node]]; a cluster needs at least one"));
    }
    if let Some(extra) = tables.get(MOST_NODES) {
        return Err(Fault::at(&extra.name, format!("a cluster has at most {MOST_NODES} nodes")));
    }
    let written = || tables.iter().map(|table| &table.name);
    names::check("node", written())?;
    let parent = |name| names::find("parent", name, written().map(|name| name.get_ref().as_str()));
    let parents: Vec<_> = tables
        .iter()
        .map(|table| table.parent.as_ref().map(parent).transpose())
        .collect::<Result<_, _>>()?;
    let order = parents_first(tables, &parents)?;
    let place = |written| order.iter().position(|&other| other == written);
    Ok(order.iter().map(|&at| node(&tables[at], parents[at].and_then(place))).collect())
}

/// The order as written, but with each parent moved up before its first descendant.
fn parents_first(tables: &[syntax::Node], parents: &[Option<usize>]) -> Result<Vec<usize>, Fault> {
    let mut order = Vec::new();
    let mut placed = vec![false; tables.len()];
    for start in 0..tables.len() {
        let mut climb = Vec::new();
        let upwards = std::iter::successors(Some(start), |&at| parents[at]);
        for at in upwards.take_while(|&at| !placed[at]) {
            if let Some(first) = climb.iter().position(|&below| below == at) {
                return Err(cycle(tables, &climb[first..]));
            }
            climb.push(at);
        }
        for at in climb.into_iter().rev() {
            placed[at] = true;
            order.push(at);
        }
    }
    Ok(order)
}

fn cycle(tables: &[syntax::Node], members: &[usize]) -> Fault {
    let round = members.iter().chain(&members[..1]);
    let names: Vec<_> = round.map(|&at| tables[at].name.get_ref().as_str()).collect();
    let first = &tables[members[0]];
    let message = format!("these parents form a cycle: {}", names.join(" -> "));
    Fault::at(first.parent.as_ref().unwrap_or(&first.name), message)
}

fn node(table: &syntax::Node, parent: Option<usize>) -> Node {
    let address = |text: Option<&Text>| text.map_or(ANY_LOCAL_PORT.into(), Text::to_string);
    Node {
        name: table.name.to_string(),
        parent,
        listen: address(table.listen.as_ref()),
        peer: address(table.peer.as_ref()),
        peer_listen: address(table.peer_listen.as_ref().or(table.peer.as_ref())),
        peer_given: table.peer.is_some() || table.peer_listen.is_some(),
        capacity: table.capacity.map_or(DEFAULT_CAPACITY, |size| size.0),
        capacity_given: table.capacity.is_some(),
        link: link(table.latency, table.bandwidth),
        disk: (table.disk.as_ref())
            .map(|disk| Disk { path: disk.path.clone(), capacity_bytes: disk.capacity.0 }),
        tls: table.tls.as_ref().map(|tls| ClientTls {
            listen: tls.listen.to_string(),
            cert_file: tls.cert.clone(),
            key_file: tls.key.clone(),
        }),
        access_log: (table.access_log.as_ref())
            .map(|log| AccessLog { path: log.path.clone(), json: log.format == LogFormat::Json }),
    }
}

fn link(latency: Option<Time>, bandwidth: Option<Bandwidth>) -> Link {
    Link { latency_ms: latency.map(Time::ms), bytes_per_second: bandwidth.map(|rate| rate.0) }
}

pub(super) fn find(name: &Text, nodes: &[Node]) -> Result<usize, Fault> {
    names::find("node", name, nodes.iter().map(|node| node.name.as_str()))
}

pub(super) fn sideways(
    tables: &[syntax::Link],
    nodes: &[Node],
) -> Result<Vec<SidewaysLink>, Fault> {
    each(tables, |table| match each(table.between.get_ref(), |name| find(name, nodes))?[..] {
        [a, b] if a != b => {
            Ok(SidewaysLink { ends: [a, b], link: link(Some(table.latency), table.bandwidth) })
        }
        _ => Err(Fault::at(&table.between, "`between` takes the names of two different nodes")),
    })
}
