//! One object's counts by node and version.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::renumbering::Renumbering;

/// In the object's own requests, not everybody's, so that a rare object keeps the few counts that
/// it has.
const CELL_HALF_LIFE: f32 = 256.0;
/// An object that is asked for in more versions keeps the counts of half as many.
const MOST_VERSIONS: usize = 128;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Cell {
    pub(super) node: u16,
    pub(super) version: u16,
    pub(super) past: f32,
    pub(super) fresh: f32,
}

/// One object's requests, in order of node and version.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Cells(Vec<Cell>);

impl Cells {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Cell> {
        self.0.iter()
    }

    pub(super) fn add(&mut self, node: usize, version: usize, requests: f32) {
        let (node, version) = (node as u16, version as u16);
        match self.0.binary_search_by_key(&(node, version), |cell| (cell.node, cell.version)) {
            Ok(at) => self.0[at].fresh += requests,
            Err(at) => self.0.insert(at, Cell { node, version, past: 0.0, fresh: requests }),
        }
    }

    /// The requests since the last round, as `(node, requests)` for the nodes that had any.
    pub(super) fn fresh(&self) -> impl Iterator<Item = (usize, f64)> {
        let at_node = |cells: &[Cell]| {
            (cells[0].node.into(), cells.iter().map(|cell| f64::from(cell.fresh)).sum())
        };
        self.0
            .chunk_by(|a, b| a.node == b.node)
            .map(at_node)
            .filter(|&(_, requests)| requests > 0.0)
    }

    pub(super) fn renumber(&mut self, nodes: &Renumbering, versions: &Renumbering) {
        self.0.retain_mut(|cell| {
            let new = nodes.of(cell.node.into()).zip(versions.of(cell.version.into()));
            new.map(|(node, version)| (cell.node, cell.version) = (node as u16, version as u16))
                .is_some()
        });
        self.0.sort_by_key(|cell| (cell.node, cell.version));
    }

    /// Drops the counts of all versions but those that it `keeps`. Returns their fresh requests.
    pub(super) fn retain(&mut self, keeps: impl Fn(usize) -> bool) -> f32 {
        let dropped = self.0.extract_if(.., |cell| !keeps(cell.version.into()));
        dropped.fold(0.0, |sum, cell| sum + cell.fresh)
    }

    /// Call it for each new cell. As [`Self::retain`], for the most requested of too many versions.
    pub(super) fn bound_versions(&mut self) -> f32 {
        if !self.0.len().is_multiple_of(MOST_VERSIONS) {
            return 0.0;
        }
        let mut requests: HashMap<usize, f32> = HashMap::default();
        for cell in &self.0 {
            *requests.entry(cell.version.into()).or_default() += cell.past + cell.fresh;
        }
        if requests.len() < MOST_VERSIONS {
            return 0.0;
        }
        let mut ranked: Vec<_> = requests.into_iter().collect();
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
        self.retain(|version| ranked[..MOST_VERSIONS / 2].iter().any(|kept| kept.0 == version))
    }

    pub(super) fn absorb_fresh(&mut self, requests: f32) {
        let kept = (-requests / CELL_HALF_LIFE).exp2();
        self.0.retain_mut(|cell| {
            cell.past = cell.past * kept + std::mem::take(&mut cell.fresh);
            cell.past > 0.1
        });
    }

    /// For each node: its past requests, and its cells.
    pub(super) fn by_node(&self) -> impl Iterator<Item = (usize, f64, &[Cell])> {
        self.0.chunk_by(|a, b| a.node == b.node).map(|cells| {
            (cells[0].node.into(), cells.iter().map(|cell| f64::from(cell.past)).sum(), cells)
        })
    }
}
