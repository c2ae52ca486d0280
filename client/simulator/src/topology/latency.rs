//! A round trip for every link: as the file gives it, by distance, or assumed.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::network::{Edge, Network};

/// No link is faster, even between two routers in one room.
pub(super) const LEAST_MS: f64 = 0.1;
/// Assumed where a map gives the length of no link at all.
const FALLBACK_MS: f64 = 10.0;
const EARTH_RADIUS_KM: f64 = 6371.0;
/// Light in glass.
const KM_PER_MS: f64 = 200.0;
/// Enough for a row of a dozen sites without coordinates to settle.
const SWEEPS: usize = 200;

/// A direction from the centre of the earth. Unlike longitudes, these average across the date line.
type Point = [f64; 3];

#[derive(Clone, Copy, Debug)]
pub(super) struct Link {
    pub(super) ends: [usize; 2],
    pub(super) round_trip_ms: f64,
    pub(super) bits_per_second: Option<f64>,
}

pub(super) struct Timed {
    /// At most one between two sites.
    pub(super) links: Vec<Link>,
    /// Sites without coordinates that were given some, and those that were not but needed them.
    pub(super) interpolated: Vec<usize>,
    pub(super) unplaced: Vec<usize>,
    pub(super) assumed_ms: f64,
    /// How many edges were loops, or parallel to a better one.
    pub(super) dropped: usize,
    /// How many links were shorter than [`LEAST_MS`].
    pub(super) raised: usize,
}

impl Timed {
    pub(super) fn new(network: &Network, unknown: Option<Duration>) -> Self {
        let edges: Vec<&Edge> = network.edges.iter().filter(|e| e.ends[0] != e.ends[1]).collect();
        let mut points: Vec<_> = network.sites.iter().map(|s| s.position.map(point)).collect();
        let to_measure = edges.iter().filter(|edge| edge.one_way_ms.is_none());
        let missing: BTreeSet<usize> =
            to_measure.flat_map(|edge| edge.ends).filter(|&end| points[end].is_none()).collect();
        interpolate(&mut points, &edges);
        let (interpolated, unplaced) = missing.iter().partition(|&&site| points[site].is_some());

        let round_trip = |edge: &Edge| {
            let by_distance = || Some(km(points[edge.ends[0]]?, points[edge.ends[1]]?) / KM_PER_MS);
            edge.one_way_ms.or_else(by_distance).map(|one_way| 2.0 * one_way)
        };
        let assumed_ms = match unknown {
            Some(given) => given.as_secs_f64() * 1e3,
            None => median(edges.iter().filter_map(|edge| round_trip(edge))).unwrap_or(FALLBACK_MS),
        };
        let mut links = best_of_parallel(edges.iter().map(|edge| Link {
            ends: edge.ends,
            round_trip_ms: round_trip(edge).unwrap_or(assumed_ms),
            bits_per_second: edge.bits_per_second,
        }));
        let raised = links.iter().filter(|link| link.round_trip_ms < LEAST_MS).count();
        links.iter_mut().for_each(|link| link.round_trip_ms = link.round_trip_ms.max(LEAST_MS));
        let dropped = network.edges.len() - links.len();
        Self { links, interpolated, unplaced, assumed_ms, dropped, raised }
    }
}

/// Between each two sites, the shortest link, and of those the widest.
fn best_of_parallel(links: impl Iterator<Item = Link>) -> Vec<Link> {
    let merit = |link: &Link| (-link.round_trip_ms, link.bits_per_second);
    let mut best = BTreeMap::new();
    for link in links {
        let [one, other] = link.ends;
        let kept = best.entry((one.min(other), one.max(other))).or_insert(link);
        if merit(&link) > merit(kept) {
            *kept = link;
        }
    }
    best.into_values().collect()
}

/// The median round trip of the links between cities.
fn median(round_trips: impl Iterator<Item = f64>) -> Option<f64> {
    let mut sorted: Vec<f64> = round_trips.filter(|&ms| ms >= LEAST_MS).collect();
    sorted.sort_by(f64::total_cmp);
    sorted.get(sorted.len() / 2).copied()
}

/// Puts each site without coordinates at the mean of its neighbours, so that a junction in an ocean
/// cable is no short cut. A dead end is left alone: it would land on its one neighbour.
fn interpolate(points: &mut [Option<Point>], edges: &[&Edge]) {
    let mut neighbours = vec![BTreeSet::new(); points.len()];
    for &&Edge { ends: [one, other], .. } in edges {
        neighbours[one].insert(other);
        neighbours[other].insert(one);
    }
    let missing: Vec<usize> = (0..points.len()).filter(|&site| points[site].is_none()).collect();
    let mut suspects = missing.clone();
    while let Some(site) = suspects.pop() {
        if points[site].is_none()
            && neighbours[site].len() == 1
            && let Some(only) = neighbours[site].pop_first()
        {
            neighbours[only].remove(&site);
            suspects.push(only);
        }
    }
    for _ in 0..SWEEPS {
        for &site in &missing {
            let known = neighbours[site].iter().filter_map(|&neighbour| points[neighbour]);
            let sum = known.fold([0.0; 3], |sum, next| [0, 1, 2].map(|at| sum[at] + next[at]));
            let length = length(sum);
            points[site] = (length > 1e-9).then(|| sum.map(|part| part / length));
        }
    }
}

fn point([latitude, longitude]: [f64; 2]) -> Point {
    let (up, out) = latitude.to_radians().sin_cos();
    let (east, front) = longitude.to_radians().sin_cos();
    [out * front, out * east, up]
}

fn length(vector: Point) -> f64 {
    vector.iter().map(|part| part * part).sum::<f64>().sqrt()
}

/// Along the great circle.
fn km(one: Point, other: Point) -> f64 {
    let chord = length([0, 1, 2].map(|at| one[at] - other[at]));
    2.0 * (chord / 2.0).min(1.0).asin() * EARTH_RADIUS_KM
}
