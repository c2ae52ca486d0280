//! The heuristics of sections 4.2 and 4.3.

use std::fmt;
use std::str::FromStr;

use super::cover::Cover;
use super::selection::Selection;

/// l-Greedy-Insert, l-Greedy-Delete and l-Better-Greedy. Each step may take back l earlier choices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Greedy {
    Insert0,
    Delete0,
    Better0,
    Insert1,
    Delete1,
    Better1,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "{heuristic} takes at most {limit} nodes and this problem has {nodes}; the default method has no limit"
)]
pub struct TooLarge {
    heuristic: Greedy,
    limit: usize,
    nodes: usize,
}

#[derive(Debug, thiserror::Error)]
#[error("unknown heuristic {0:?}; the known ones are {known}", known = Greedy::ALL.map(Greedy::name).join(", "))]
pub struct UnknownGreedy(String);

impl Greedy {
    pub const ALL: [Self; 6] =
        [Self::Insert0, Self::Delete0, Self::Better0, Self::Insert1, Self::Delete1, Self::Better1];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Insert0 => "0-greedy-insert",
            Self::Delete0 => "0-greedy-delete",
            Self::Better0 => "0-better-greedy",
            Self::Insert1 => "1-greedy-insert",
            Self::Delete1 => "1-greedy-delete",
            Self::Better1 => "1-better-greedy",
        }
    }

    fn backtracks(self) -> bool {
        matches!(self, Self::Insert1 | Self::Delete1 | Self::Better1)
    }

    /// The steps take O(n^2) in all without backtracking, and O(n^4) with it.
    pub(super) fn accepts(self, nodes: usize) -> Result<(), TooLarge> {
        let limit = if self.backtracks() { 256 } else { 20_000 };
        if nodes > limit {
            return Err(TooLarge { heuristic: self, limit, nodes });
        }
        Ok(())
    }

    pub(super) fn run(self, cover: &Cover) -> Result<Vec<bool>, TooLarge> {
        self.accepts(cover.nodes())?;
        let backtracks = self.backtracks();
        let selection = match self {
            Self::Insert0 | Self::Insert1 => insert(cover, backtracks),
            Self::Delete0 | Self::Delete1 => delete(cover, backtracks),
            Self::Better0 | Self::Better1 => {
                std::cmp::min_by(insert(cover, backtracks), delete(cover, backtracks), |a, b| {
                    a.cost().total_cmp(&b.cost())
                })
            }
        };
        Ok(selection.holds)
    }
}

impl fmt::Display for Greedy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

impl FromStr for Greedy {
    type Err = UnknownGreedy;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let known =
            Self::ALL.into_iter().find(|heuristic| heuristic.name().eq_ignore_ascii_case(name));
        known.ok_or_else(|| UnknownGreedy(name.to_owned()))
    }
}

/// One alternative of a step: an earlier choice to take back, then one or two new ones.
#[derive(Clone, Copy)]
struct Move<Merit> {
    undo: Option<usize>,
    first: Option<usize>,
    last: usize,
    merit: Merit,
}

fn keep_better<Merit: PartialOrd>(best: &mut Option<Move<Merit>>, other: Move<Merit>) {
    if best.as_ref().is_none_or(|best| other.merit > best.merit) {
        *best = Some(other);
    }
}

/// Clients gained per unit of cost. A move that costs nothing beats any that does, and ties go to
/// the larger gain, then to the lower cost.
type Benefit = (f64, usize, f64);

/// A selection that also knows what each node would gain, as insertion asks that of all of them.
struct Growing<'a> {
    cover: &'a Cover,
    selection: Selection<'a>,
    servers: Vec<Vec<usize>>,
    gain: Vec<usize>,
}

impl Growing<'_> {
    fn insert(&mut self, node: usize) -> f64 {
        for client in self.cover.served_by(node).filter(|&client| !self.selection.is_served(client))
        {
            self.servers[client].iter().for_each(|&server| self.gain[server] -= 1);
        }
        self.selection.insert(node)
    }

    fn remove(&mut self, node: usize) -> f64 {
        let fall = self.selection.remove(node);
        for client in self.cover.served_by(node).filter(|&client| !self.selection.is_served(client))
        {
            self.servers[client].iter().for_each(|&server| self.gain[server] += 1);
        }
        fall
    }

    /// The best last insertion of a move that began with `unserved` clients and has `spent` so far.
    fn best_last(&self, unserved: usize, spent: f64) -> Option<Move<Benefit>> {
        let links = self.selection.links_above(0);
        let mut best = None;
        for last in (1..self.cover.nodes()).filter(|&node| self.gain[node] > 0) {
            let gained = (unserved + self.gain[last]).saturating_sub(self.selection.unserved);
            let rise = spent + self.cover.storage[last] + links[last];
            if gained > 0 {
                let per_cost = if rise > 0.0 { gained as f64 / rise } else { f64::INFINITY };
                keep_better(
                    &mut best,
                    Move { undo: None, first: None, last, merit: (per_cost, gained, -rise) },
                );
            }
        }
        best
    }

    /// The best way to replace `undo` with two replicas, or with one that leaves no client unserved.
    fn best_pair(&mut self, undo: Option<usize>) -> Option<Move<Benefit>> {
        let unserved = self.selection.unserved;
        let refund = undo.map_or(0.0, |node| self.remove(node));
        let mut best = None;
        for first in 1..self.cover.nodes() {
            if self.gain[first] == 0 {
                continue;
            }
            let spent = self.insert(first) - refund;
            if self.selection.unserved == 0 {
                let merit = (unserved as f64 / spent.max(0.0).abs(), unserved, -spent);
                keep_better(&mut best, Move { undo, first: None, last: first, merit });
            } else if let Some(last) = self.best_last(unserved, spent) {
                keep_better(&mut best, Move { undo, first: Some(first), ..last });
            }
            self.remove(first);
        }
        if let Some(node) = undo {
            self.insert(node);
        }
        best
    }

    fn best_move(&mut self, backtracks: bool) -> Option<Move<Benefit>> {
        if !backtracks {
            return self.best_last(self.selection.unserved, 0.0);
        }
        let replicas: Vec<usize> = self.selection.replicas().collect();
        if replicas.is_empty() {
            return self.best_pair(None);
        }
        // Taking a replica back and inserting it again is a plain insertion.
        let mut best = self.best_last(self.selection.unserved, 0.0);
        for pair in replicas.into_iter().filter_map(|undo| self.best_pair(Some(undo))) {
            keep_better(&mut best, pair);
        }
        best
    }
}

fn insert(cover: &Cover, backtracks: bool) -> Selection<'_> {
    let mut growing = Growing {
        cover,
        selection: Selection::of(cover, |_| false),
        servers: cover.servers(),
        gain: cover.serves.iter().map(Vec::len).collect(),
    };
    while growing.selection.unserved > 0
        && let Some(step) = growing.best_move(backtracks)
    {
        if let Some(node) = step.undo {
            growing.remove(node);
        }
        for node in step.first.into_iter().chain([step.last]) {
            growing.insert(node);
        }
    }
    growing.selection
}

fn delete(cover: &Cover, backtracks: bool) -> Selection<'_> {
    let mut selection = Selection::of(cover, |_| true);
    let mut cheapest = selection.clone();
    if backtracks && let Some(step) = best_removed_pair(cover, &mut selection, None) {
        apply_removal(&mut selection, step);
    }
    loop {
        let mut best = best_removal(cover, &selection, 0.0);
        if backtracks {
            // An exchange can raise the cost, and the paper takes it if it is the only move left.
            if selection.cost() <= cheapest.cost() {
                cheapest = selection.clone();
            }
            let vacant: Vec<usize> = (1..cover.nodes())
                .filter(|&node| !selection.holds[node] && !cover.serves[node].is_empty())
                .collect();
            for pair in vacant
                .into_iter()
                .filter_map(|undo| best_removed_pair(cover, &mut selection, Some(undo)))
            {
                keep_better(&mut best, pair);
            }
        }
        match best {
            Some(step) => apply_removal(&mut selection, step),
            None if backtracks => return cheapest,
            None => return selection,
        }
    }
}

/// The best last removal of a move that has `saved` so far.
fn best_removal(cover: &Cover, selection: &Selection, saved: f64) -> Option<Move<f64>> {
    let links = selection.links_above(1);
    let mut best = None;
    for last in selection.spare() {
        keep_better(
            &mut best,
            Move {
                undo: None,
                first: None,
                last,
                merit: saved + cover.storage[last] + links[last],
            },
        );
    }
    best
}

/// The best two replicas to remove once `undo` is back.
fn best_removed_pair(
    cover: &Cover,
    selection: &mut Selection,
    undo: Option<usize>,
) -> Option<Move<f64>> {
    let spent = undo.map_or(0.0, |node| selection.insert(node));
    let mut best = None;
    for first in selection.spare().collect::<Vec<_>>() {
        let saved = selection.remove(first) - spent;
        if let Some(last) = best_removal(cover, selection, saved) {
            keep_better(&mut best, Move { undo, first: Some(first), ..last });
        }
        selection.insert(first);
    }
    if let Some(node) = undo {
        selection.remove(node);
    }
    best
}

fn apply_removal(selection: &mut Selection, step: Move<f64>) {
    if let Some(node) = step.undo {
        selection.insert(node);
    }
    for node in step.first.into_iter().chain([step.last]) {
        selection.remove(node);
    }
}
