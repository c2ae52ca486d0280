//! Section 4.3's random networks: nodes on a square, joined by links as long as their distance.

use enroute_placement::qos::{Graph, Instance, Site};
use rand::Rng;
use rand::rngs::StdRng;

const SIDE: f64 = 1000.0;
/// The paper's 315 links among 100 nodes.
const LINKS_PER_NODE: f64 = 3.15;
/// Waxman's β2, which the paper does not give: the share of the diagonal at which a link is e times
/// less likely.
const REACH: f64 = 0.2;
const MEAN_STORAGE: f64 = 1000.0;

type Link = (usize, usize, f64);

/// One point of a sweep.
#[derive(Clone, Copy)]
pub(super) struct Setting {
    pub(super) nodes: usize,
    /// The paper's q.
    pub(super) mean_bound: f64,
    pub(super) bounds: Spread,
    pub(super) storage: Spread,
}

#[derive(Clone, Copy)]
pub(super) enum Spread {
    Constant,
    /// From nothing to twice the mean.
    Uniform,
}

impl Spread {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Constant => "constant",
            Self::Uniform => "uniform",
        }
    }

    fn draw(self, rng: &mut StdRng, mean: f64) -> f64 {
        match self {
            Self::Constant => mean,
            Self::Uniform => rng.random_range(0.0..2.0 * mean),
        }
    }
}

/// A connected Waxman network, whose updates follow the shortest paths from node 0.
pub(super) fn generate(setting: Setting, rng: &mut StdRng) -> (Instance, Graph) {
    let links = waxman(setting.nodes, rng);
    let routes = Graph::new(setting.nodes, links.iter().copied()).routes(&[]);
    // The solvers want parents before their children.
    let mut rank = vec![0; setting.nodes];
    routes.nearest_first().iter().enumerate().for_each(|(at, &node)| rank[node] = at);

    let mut site = |node| match routes.next_hop(node) {
        None => Site::ORIGIN,
        Some(parent) => Site {
            parent: rank[parent],
            distance: routes.distance(node) - routes.distance(parent),
            storage: Some(setting.storage.draw(rng, MEAN_STORAGE)),
            within: Some(setting.bounds.draw(rng, setting.mean_bound)),
        },
    };
    let sites = routes.nearest_first().iter().map(|&node| site(node)).collect();
    let links = links.iter().map(|&(one, other, length)| (rank[one], rank[other], length));
    (Instance { sites, update_rate: 1.0, alpha: 0.5 }, Graph::new(setting.nodes, links))
}

fn waxman(nodes: usize, rng: &mut StdRng) -> Vec<Link> {
    let points: Vec<[f64; 2]> =
        (0..nodes).map(|_| [0; 2].map(|_| rng.random_range(0.0..SIDE))).collect();
    let length = |[x, y]: [f64; 2], [u, v]: [f64; 2]| (x - u).hypot(y - v);
    let pairs: Vec<Link> = (0..nodes)
        .flat_map(|one| (0..one).map(move |other| (one, other)))
        .map(|(one, other)| (one, other, length(points[one], points[other])))
        .collect();
    let odds = |link: &Link| (-link.2 / (REACH * SIDE * 2f64.sqrt())).exp();
    let density = LINKS_PER_NODE * nodes as f64 / pairs.iter().map(odds).sum::<f64>();
    let mut links: Vec<Link> =
        pairs.iter().copied().filter(|link| rng.random::<f64>() < density * odds(link)).collect();
    while let Some(bridge) = shortest_bridge(nodes, &links, &pairs) {
        links.push(bridge);
    }
    links
}

/// The shortest of `pairs` that joins node 0's part of the network to another part.
fn shortest_bridge(nodes: usize, links: &[Link], pairs: &[Link]) -> Option<Link> {
    let routes = Graph::new(nodes, links.iter().copied()).routes(&[]);
    let is_reached = |node| routes.distance(node).is_finite();
    let bridges = pairs.iter().filter(|&&(one, other, _)| is_reached(one) != is_reached(other));
    bridges.min_by(|a, b| a.2.total_cmp(&b.2)).copied()
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn networks_have_the_papers_size_and_a_tree_of_shortest_paths() {
        let mut rng = StdRng::seed_from_u64(1);
        let links: usize = (0..20).map(|_| waxman(100, &mut rng).len()).sum();
        assert!((305..325).contains(&(links / 20)), "{links}");

        let (bounds, storage) = (Spread::Uniform, Spread::Constant);
        let setting = Setting { nodes: 200, mean_bound: 300.0, bounds, storage };
        let (instance, graph) = generate(setting, &mut rng);
        let routes = graph.routes(&[]);
        assert_eq!(instance.sites.len(), 200);
        for (node, site) in instance.sites.iter().enumerate().skip(1) {
            let through_parent = routes.distance(site.parent) + site.distance;
            assert!(site.parent < node && (through_parent - routes.distance(node)).abs() < 1e-9);
        }
    }
}
