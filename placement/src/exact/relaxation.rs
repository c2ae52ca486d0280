//! A lower bound for an object that is too large to solve exactly.
//!
//! Placing one object is a facility location problem, and this is dual ascent on its linear
//! relaxation. Each group of requests bids a cost per request. What a bid exceeds a possible copy's
//! cost by goes toward that copy's rent, and no rent may be overpaid. The bids then add up to no
//! more than any placement's cost and rent.

use crate::model::{Priced, VersionSet};

/// Bids rise by these shares of what is left, so that the first bidders do not take every rent.
const RAISES: [f64; 4] = [0.3, 0.4, 0.5, 1.0];

pub(crate) fn lower_bound(problem: &Priced<'_>) -> f64 {
    let mut worst = Vec::new();
    problem.cost(&vec![VersionSet::EMPTY; problem.tree.len()], &mut worst);
    let mut unpaid = problem.rent.clone();
    let mut bids = vec![0.0; worst.len()];
    let mut sources = Vec::new();
    for raise in RAISES {
        for node in (0..problem.tree.len()).rev() {
            for column in 0..problem.columns() {
                let cell = problem.cell(node, column);
                let (requests, bid) = (problem.demand[cell], bids[cell]);
                if requests <= 0.0 {
                    continue;
                }
                let mut most = worst[cell];
                let (mut holder, mut distance) = (Some(node), 0.0);
                sources.clear();
                while let Some(at) = holder.filter(|_| distance < most) {
                    for source in 0..problem.versions() {
                        let cost =
                            distance + problem.transcode.cost(source, problem.wanted[column]);
                        if cost < most {
                            let slot = problem.slot(at, source);
                            most = most.min(cost.max(bid) + unpaid[slot] / requests);
                            sources.push((slot, cost.max(bid)));
                        }
                    }
                    distance += problem.link[problem.cell(at, column)];
                    holder = problem.tree.parent[at];
                }
                bids[cell] = bid + raise * (most - bid).max(0.0);
                for &(slot, from) in &sources {
                    unpaid[slot] =
                        (unpaid[slot] - requests * (bids[cell] - from).max(0.0)).max(0.0);
                }
            }
        }
    }
    bids.iter().zip(&problem.demand).map(|(bid, requests)| bid * requests).sum()
}
