//! An instance as a covering problem: which replica would serve which node.

use crate::qos::graph::Search;
use crate::qos::{Graph, Instance};

/// Links that all the searches together may follow. It bounds the table's time and memory.
const SEARCH_BUDGET: usize = 1 << 26;

/// A *client* is a node whose bound the origin does not meet and some replica could.
pub(super) struct Cover {
    pub(super) parent: Vec<usize>,
    /// Weighted cost of a replica at each node; infinite where there is no room.
    pub(super) storage: Vec<f64>,
    /// Weighted cost of updates on each node's link to its parent.
    pub(super) link: Vec<f64>,
    /// For each node, the clients that a replica there serves.
    pub(super) serves: Vec<Vec<u32>>,
    /// For each client, whether `serves` lists all that could serve it. A lower bound may count
    /// only on these.
    pub(super) fully_listed: Vec<bool>,
    pub(super) unmet: Vec<usize>,
}

impl Cover {
    pub(super) fn new(instance: &Instance, graph: &Graph) -> Self {
        Self::with_budget(instance, graph, SEARCH_BUDGET)
    }

    fn with_budget(instance: &Instance, graph: &Graph, budget: usize) -> Self {
        let sites = &instance.sites;
        let with_room: Vec<usize> =
            (1..sites.len()).filter(|&node| sites[node].storage.is_some()).collect();
        let (to_origin, to_room) = (graph.routes(&[]), graph.routes(&with_room));

        let (mut clients, mut unmet) = (Vec::new(), Vec::new());
        let mut client_at = vec![None; sites.len()];
        for (node, site) in sites.iter().enumerate().skip(1) {
            match site.within {
                Some(within) if to_room.distance(node) > within => unmet.push(node),
                Some(within) if to_origin.distance(node) > within => {
                    client_at[node] = Some((clients.len() as u32, within));
                    clients.push((node, within));
                }
                _ => {}
            }
        }

        let radius = clients.iter().map(|&(_, within)| within).fold(0.0, f64::max);
        let share = budget / with_room.len().max(1);
        let mut searched_to = f64::INFINITY;
        let mut serves = vec![Vec::new(); sites.len()];
        let mut search = Search::new(graph);
        for &replica in &with_room {
            search.restart([replica], radius);
            let mut followed = 0;
            for (node, distance) in search.by_ref() {
                serves[replica].extend(
                    client_at[node]
                        .filter(|&(_, within)| distance <= within)
                        .map(|(client, _)| client),
                );
                followed += graph.degree(node);
                if followed > share {
                    searched_to = searched_to.min(distance);
                    break;
                }
            }
        }

        // A search that was cut short may have missed the only node that can serve a client.
        let mut listed = vec![false; clients.len()];
        serves.iter().flatten().for_each(|&client| listed[client as usize] = true);
        for (client, &(node, _)) in
            clients.iter().enumerate().filter(|&(client, _)| !listed[client])
        {
            if let Some(&nearest) = to_room.path(node).last() {
                serves[nearest].push(client as u32);
            }
        }

        Self {
            parent: sites.iter().map(|site| site.parent).collect(),
            storage: (0..sites.len())
                .map(|node| instance.storage_cost(node).unwrap_or(f64::INFINITY))
                .collect(),
            link: (0..sites.len()).map(|node| instance.link_cost(node)).collect(),
            serves,
            fully_listed: clients.iter().map(|&(_, within)| within < searched_to).collect(),
            unmet,
        }
    }

    pub(super) fn nodes(&self) -> usize {
        self.parent.len()
    }

    pub(super) fn clients(&self) -> usize {
        self.fully_listed.len()
    }

    /// What one pass over the problem costs.
    pub(super) fn size(&self) -> usize {
        self.nodes() + self.serves.iter().map(Vec::len).sum::<usize>()
    }

    pub(super) fn served_by(&self, node: usize) -> impl Iterator<Item = usize> {
        self.serves[node].iter().map(|&client| client as usize)
    }

    /// For each client, the nodes that serve it.
    pub(super) fn servers(&self) -> Vec<Vec<usize>> {
        let mut servers = vec![Vec::new(); self.clients()];
        for node in 1..self.nodes() {
            self.served_by(node).for_each(|client| servers[client].push(node));
        }
        servers
    }
}

#[cfg(test)]
mod tests {
    use super::super::search_thoroughly;
    use super::super::selection::Incumbent;
    use super::*;
    use crate::qos::tests::{exhaustive, graph_distances, meets_bounds, random_graph};

    #[test]
    fn searches_cut_short_still_meet_the_bounds_and_bound_the_optimum() {
        let mut cut_short = 0;
        for seed in 0..200 {
            let (instance, links) = random_graph(seed, 9);
            let cover =
                Cover::with_budget(&instance, &Graph::new(instance.sites.len(), links.clone()), 30);
            cut_short += usize::from(cover.fully_listed.contains(&false));
            let mut best = Incumbent::new(&cover);
            let bound = search_thoroughly(&cover, &mut best);
            let distances = |holds: &[bool]| graph_distances(&links, holds);
            let (optimum, unmet) = exhaustive(&instance, distances);
            assert!(meets_bounds(&instance, &distances(&best.holds), &unmet), "seed {seed}");
            assert!(bound <= optimum + 1e-6, "seed {seed}: {bound} > {optimum}");
        }
        assert!(cut_short > 50);
    }
}
