//! One object's counts by node and version.

use serde::{Deserialize, Serialize};

use super::renumbering::Renumbering;

/// In the object's own requests, not everybody's, so that a rare object keeps the few counts that
/// it has.
const CELL_HALF_LIFE: f32 = 256.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Cell {
    pub(super) node: u16,
    pub(super) version: u8,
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
        let (node, version) = (node as u16, version as u8);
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
            new.map(|(node, version)| (cell.node, cell.version) = (node as u16, version as u8))
                .is_some()
        });
        self.0.sort_by_key(|cell| (cell.node, cell.version));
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
