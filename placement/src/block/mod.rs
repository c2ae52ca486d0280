//! Li, Shen, Chin and Zhang's W(i,j,k), which places one version per node on a path.
//!
//! It serves each request from the nearest node that can, so it is optimal on a ladder when a link
//! costs at least the longest transcode, and a heuristic otherwise.

mod exchange;
mod recurrence;
#[cfg(test)]
mod tests;
mod tree;

pub(crate) use tree::place;

use crate::model::{Instance, TooLarge};
use recurrence::{Path, Recurrence};

/// The limit on (nodes + 1)^3 x versions^2, which is a few seconds' work.
const LIMIT: u64 = 20_000_000_000;

/// One version for each node of a path, such as [`Instance::path`] makes.
pub fn one_per_node(path: &Instance) -> Result<Vec<usize>, TooLarge> {
    let nodes = path.parent.len();
    if (nodes as f64 + 1.0).powi(3) * (path.versions as f64).powi(2) > LIMIT as f64 {
        return Err(TooLarge {
            method: "block",
            limit: LIMIT,
            unit: "for (nodes + 1)^3 x versions^2",
        });
    }
    let problem = Path {
        nodes,
        versions: path.versions,
        link: &path.link,
        demand: &path.demand,
        otherwise: &path.reach([]),
        rent: None,
    };
    let mut versions = vec![0; nodes];
    for (node, version) in
        Recurrence::default().solve(&problem, |from, to| path.transcode.cost(from, to))
    {
        versions[node] = version;
    }
    Ok(versions)
}
