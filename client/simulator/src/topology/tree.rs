//! The shortest paths from every site to the origin's.

use std::cmp::Reverse;

use enroute_placement::qos::{Graph, Routes};

use super::latency::Link;

/// The centre is sought among this many of the best-connected sites.
const MOST_CANDIDATES: usize = 512;

pub(super) struct Tree {
    pub(super) root: usize,
    /// The root, then nearest first: each site with its parent and the link between them.
    pub(super) nodes: Vec<(usize, Option<(usize, Link)>)>,
    /// The other links among those sites.
    pub(super) sideways: Vec<Link>,
    /// In ascending order.
    pub(super) unreachable: Vec<usize>,
}

impl Tree {
    /// Takes at most one link between two sites. With no `root`, it is the most central site.
    pub(super) fn new(sites: usize, links: &[Link], root: Option<usize>) -> Self {
        let lengths = links.iter().map(|link| (link.ends[0], link.ends[1], link.round_trip_ms));
        let graph = Graph::new(sites, lengths);
        let root = root.unwrap_or_else(|| centre(&graph, sites, links));
        let routes = graph.routes_to([root]);
        let is_cut_off = |site: &usize| routes.distance(*site).is_infinite();

        let (mut uplinks, mut sideways) = (vec![None; sites], Vec::new());
        for &link in links.iter().filter(|link| !is_cut_off(&link.ends[0])) {
            let [one, other] = link.ends;
            let climbs = |&(child, parent): &(usize, usize)| routes.next_hop(child) == Some(parent);
            match [(one, other), (other, one)].into_iter().find(climbs) {
                Some((child, parent)) => uplinks[child] = Some((parent, link)),
                None => sideways.push(link),
            }
        }
        Self {
            root,
            nodes: routes.nearest_first().iter().map(|&site| (site, uplinks[site])).collect(),
            sideways,
            unreachable: (0..sites).filter(is_cut_off).collect(),
        }
    }

    pub(super) fn reaches(&self, site: usize) -> bool {
        self.unreachable.binary_search(&site).is_err()
    }
}

/// The site that reaches the most others, and of those the one nearest to them in total.
fn centre(graph: &Graph, sites: usize, links: &[Link]) -> usize {
    let mut degree = vec![0; sites];
    links.iter().flat_map(|link| link.ends).for_each(|end| degree[end] += 1);
    let mut candidates: Vec<usize> = (0..sites).collect();
    candidates.sort_by_key(|&site| Reverse(degree[site]));
    let remoteness = |routes: Routes| {
        let reached = routes.nearest_first();
        let total_ms: f64 = reached.iter().map(|&site| routes.distance(site)).sum();
        (Reverse(reached.len()), (total_ms * 1e3) as u64)
    };
    let candidates = candidates.into_iter().take(MOST_CANDIDATES);
    candidates.min_by_key(|&site| remoteness(graph.routes_to([site]))).unwrap_or(0)
}
