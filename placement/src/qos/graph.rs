//! The links that replica-aware requests may cross, and shortest paths over them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// An undirected graph over the nodes of an [`Instance`](super::Instance).
#[derive(Clone, Debug)]
pub struct Graph {
    neighbours: Vec<Vec<(usize, f64)>>,
}

impl Graph {
    /// Takes each link as its two ends, both below `nodes`, and its length, which is not negative.
    pub fn new(nodes: usize, links: impl IntoIterator<Item = (usize, usize, f64)>) -> Self {
        let mut neighbours = vec![Vec::new(); nodes];
        for (one, other, length) in links {
            neighbours[one].push((other, length));
            neighbours[other].push((one, length));
        }
        Self { neighbours }
    }

    /// The way from every node to its nearest copy: one of `replicas`, or the origin.
    pub fn routes(&self, replicas: &[usize]) -> Routes {
        self.routes_to(std::iter::once(0).chain(replicas.iter().copied()))
    }

    /// The way from every node to the nearest of `sources`.
    pub fn routes_to(&self, sources: impl IntoIterator<Item = usize>) -> Routes {
        let mut search = Search::new(self);
        search.restart(sources, f64::INFINITY);
        let order = search.by_ref().map(|(node, _)| node).collect();
        Routes { distance: search.distance, next: search.previous, order }
    }

    pub(super) fn degree(&self, node: usize) -> usize {
        self.neighbours[node].len()
    }
}

/// A forest of shortest paths, so that following it never loops.
#[derive(Clone, Debug)]
pub struct Routes {
    distance: Vec<f64>,
    next: Vec<Option<usize>>,
    order: Vec<usize>,
}

impl Routes {
    /// How far `node` is from its nearest copy: infinite if no link leads to one.
    pub fn distance(&self, node: usize) -> f64 {
        self.distance[node]
    }

    /// The neighbour that `node` asks, unless it holds a copy or is cut off.
    pub fn next_hop(&self, node: usize) -> Option<usize> {
        self.next[node]
    }

    /// `node` first and its nearest copy last; empty if it is cut off.
    pub fn path(&self, node: usize) -> Vec<usize> {
        let first = self.distance[node].is_finite().then_some(node);
        std::iter::successors(first, |&hop| self.next[hop]).collect()
    }

    /// The nodes that are not cut off, each after its next hop.
    pub fn nearest_first(&self) -> &[usize] {
        &self.order
    }
}

/// Dijkstra's search, yielding nodes with their distance, nearest first. A restart costs only as
/// much as the search before it, so that many small searches of a large graph stay cheap.
pub(super) struct Search<'a> {
    graph: &'a Graph,
    radius: f64,
    distance: Vec<f64>,
    previous: Vec<Option<usize>>,
    touched: Vec<usize>,
    /// Keyed by the distance's bits, which order as the numbers do while none is negative.
    frontier: BinaryHeap<Reverse<(u64, usize)>>,
}

impl<'a> Search<'a> {
    pub(super) fn new(graph: &'a Graph) -> Self {
        let nodes = graph.neighbours.len();
        Self {
            graph,
            radius: 0.0,
            distance: vec![f64::INFINITY; nodes],
            previous: vec![None; nodes],
            touched: Vec::new(),
            frontier: BinaryHeap::new(),
        }
    }

    pub(super) fn restart(&mut self, sources: impl IntoIterator<Item = usize>, radius: f64) {
        for node in self.touched.drain(..) {
            self.distance[node] = f64::INFINITY;
        }
        self.frontier.clear();
        self.radius = radius;
        for source in sources {
            self.reach(source, 0.0, None);
        }
    }

    fn reach(&mut self, node: usize, distance: f64, from: Option<usize>) {
        if distance < self.distance[node] && distance <= self.radius {
            self.distance[node] = distance;
            self.previous[node] = from;
            self.touched.push(node);
            self.frontier.push(Reverse((distance.to_bits(), node)));
        }
    }
}

impl Iterator for Search<'_> {
    type Item = (usize, f64);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let Reverse((bits, node)) = self.frontier.pop()?;
            let distance = f64::from_bits(bits);
            if distance == self.distance[node] {
                for &(neighbour, length) in &self.graph.neighbours[node] {
                    self.reach(neighbour, distance + length, Some(node));
                }
                return Some((node, distance));
            }
        }
    }
}
