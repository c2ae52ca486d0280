//! What a subtree's requests for one version cost, as a function of what its top node pays.
//!
//! Each node *caps* what it pays for each version. A request follows its parent's price up to the
//! first cap on its way, and no further, so the function is concave and piecewise linear.

use std::ops::Range;

use super::sources::Sources;
use crate::model::{Priced, VersionSet, lower, refill};

/// A curve with more pieces is replaced by chords, which keeps deep trees linear. Chords lie below
/// the curve, so a lower bound stays one.
const MOST_PIECES: usize = 64;

/// The part of a curve that starts at the price `from`.
#[derive(Clone, Copy)]
struct Piece {
    from: f64,
    /// The curve's value at `from`.
    cost: f64,
    /// The requests that follow the price past `from`: the slope.
    following: f64,
    /// The requests that meet their cap at `from`.
    stopping: f64,
}

/// One curve, which is 0 at a price of 0.
#[derive(Clone, Copy)]
pub(super) struct Curve<'a>(&'a [Piece]);

impl Curve<'_> {
    #[inline]
    pub(super) fn cost(mut self, price: f64) -> f64 {
        self.advance(price)
    }

    /// The cost at `price`, which is no lower than at the last call.
    #[inline]
    pub(super) fn advance(&mut self, price: f64) -> f64 {
        while self.0.len() > 1 && self.0[1].from < price {
            self.0 = &self.0[1..];
        }
        self.0[0].cost + self.0[0].following * (price - self.0[0].from)
    }

    /// The price at which the curve reaches `cost`, if it ever does.
    #[inline]
    pub(super) fn price(self, cost: f64) -> f64 {
        let piece = self.0[self.0[1..].iter().take_while(|piece| piece.cost <= cost).count()];
        if piece.following > 0.0 {
            piece.from + (cost - piece.cost) / piece.following
        } else {
            f64::INFINITY
        }
    }
}

/// The curves of every node and wanted version, by [`Priced::cell`]. Children come first: for each
/// node, [`Self::gather`] its curves and then [`Self::cap`] them.
#[derive(Default)]
pub(super) struct Curves {
    pieces: Vec<Piece>,
    ranges: Vec<Range<usize>>,
    caps: Vec<f64>,
}

impl Curves {
    pub(super) fn clear(&mut self, problem: &Priced<'_>) {
        self.pieces.clear();
        self.ranges.resize(problem.link.len(), 0..0);
        match problem.given.is_empty() {
            true => refill(&mut self.caps, problem.link.len(), f64::INFINITY),
            false => self.caps.clone_from(&problem.given),
        }
    }

    /// Makes the true curves of a placement: each node's caps are what its copies cost to use.
    pub(super) fn hold(&mut self, problem: &Priced<'_>, sources: &Sources, held: &[VersionSet]) {
        self.clear(problem);
        for (node, held) in held.iter().enumerate().rev() {
            self.gather(problem, node);
            for (column, cell) in problem.row(node).enumerate().filter(|_| !held.is_empty()) {
                let mut sources = sources.of(column).iter();
                if let Some(source) = sources.find(|source| held.contains(source.version)) {
                    self.cap(cell, source.cost);
                }
            }
        }
    }

    #[inline]
    pub(super) fn of(&self, cell: usize) -> Curve<'_> {
        Curve(&self.pieces[self.ranges[cell].clone()])
    }

    #[inline]
    pub(super) fn cap(&mut self, cell: usize, price: f64) {
        self.caps[cell] = self.capped(cell, price);
    }

    #[inline]
    fn capped(&self, cell: usize, price: f64) -> f64 {
        lower(self.caps[cell], price)
    }

    /// What all requests cost under the caps. A curve leaves out what its requests pay on the links
    /// below, so each link adds its part.
    pub(super) fn total(&self, problem: &Priced<'_>) -> f64 {
        let links = problem.link.iter().enumerate();
        links.map(|(cell, &link)| self.of(cell).cost(self.capped(cell, link))).sum()
    }

    /// Makes the curves of `node` from its own requests and its children's capped curves.
    pub(super) fn gather(&mut self, problem: &Priced<'_>, node: usize) {
        let children = &problem.tree.children[node];
        for (column, cell) in problem.row(node).enumerate() {
            let start = self.pieces.len();
            let mut following = problem.demand[cell];
            self.pieces.push(Piece { from: 0.0, cost: 0.0, following, stopping: 0.0 });
            for &child in children {
                let below = problem.cell(child, column);
                following += self.lift(below, problem.link[below]);
            }
            if children.len() > 1 {
                self.pieces[start + 1..].sort_unstable_by(|a, b| a.from.total_cmp(&b.from));
            }
            while self.pieces.len() - start > MOST_PIECES {
                let kept = thin(&mut self.pieces[start..]);
                self.pieces.truncate(start + kept);
            }
            sum_up(&mut self.pieces[start..], following);
            self.ranges[cell] = start..self.pieces.len();
        }
    }

    /// Adds the prices at which the requests of `cell` stop following a parent that is `link` away,
    /// and returns those that never do.
    #[inline]
    fn lift(&mut self, cell: usize, link: f64) -> f64 {
        let (cap, range) = (self.caps[cell], self.ranges[cell].clone());
        if cap <= link {
            return 0.0;
        }
        let mut following = self.pieces[range.start].following;
        for at in range.start + 1..range.end {
            let piece = self.pieces[at];
            if piece.from >= cap {
                break;
            }
            following = piece.following;
            if piece.from > link {
                self.pieces.push(Piece { from: piece.from - link, ..piece });
            }
        }
        if cap.is_infinite() || following == 0.0 {
            return following;
        }
        self.pieces.push(Piece { from: cap - link, cost: 0.0, following, stopping: following });
        0.0
    }
}

/// Fills in the slopes and costs, given the requests that never stop `following`.
#[inline]
fn sum_up(pieces: &mut [Piece], mut following: f64) {
    for piece in pieces.iter_mut().rev() {
        piece.following = following;
        following += piece.stopping;
    }
    for at in 1..pieces.len() {
        let last = pieces[at - 1];
        pieces[at].cost = last.cost + last.following * (pieces[at].from - last.from);
    }
}

/// Drops every other piece, and returns how many are left. Its requests go to its two neighbours,
/// in the shares that leave the curve as it was at both.
fn thin(pieces: &mut [Piece]) -> usize {
    let mut kept = 1;
    for at in 1..pieces.len() {
        if at % 2 == 0 || at + 1 == pieces.len() {
            pieces[kept] = pieces[at];
            kept += 1;
            continue;
        }
        let Piece { from, stopping, .. } = pieces[at];
        let (below, above) = (pieces[kept - 1].from, pieces[at + 1].from);
        let share = if above > below { (from - below) / (above - below) } else { 0.0 };
        pieces[at + 1].stopping += stopping * share;
        pieces[kept - 1].stopping += stopping * (1.0 - share);
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::arbitrary::{Arbitrary, assert_close};

    #[test]
    fn a_thinned_curve_touches_the_true_one_and_never_rises_above_it() {
        for seed in 0..100 {
            let mut random = Arbitrary::new(seed);
            let piece = |from, stopping| Piece { from, cost: 0.0, following: 0.0, stopping };
            let mut whole = vec![piece(0.0, 0.0)];
            for _ in 0..random.count(2..=20) {
                whole.push(piece(
                    whole[whole.len() - 1].from + random.number(9.0),
                    random.number(9.0),
                ));
            }
            let mut thinned = whole.clone();
            let kept = thin(&mut thinned);
            thinned.truncate(kept);
            assert!(kept < whole.len());
            sum_up(&mut whole, 1.0);
            sum_up(&mut thinned, 1.0);
            for piece in &thinned {
                assert_close(piece.cost, Curve(&whole).cost(piece.from), seed);
            }
            for price in (0..200).map(f64::from) {
                assert!(Curve(&thinned).cost(price) <= Curve(&whole).cost(price) + 1e-9);
            }
        }
    }
}
