//! Mends what solving one path, and one version a node, at a time leaves behind: a copy that
//! smaller ones, or ones a link away, would replace for less.

use crate::model::{Priced, VersionSet};

/// A copy that is worth this many times its rent is not put to the test.
const BEYOND_DOUBT: f64 = 8.0;

const PASSES: usize = 2;

/// Takes out each copy in turn, adds the best others around it, and keeps what lowers the total.
/// `reach` is the table of [`Priced::cost`], and `total` the cost and rent, for `held`.
pub(super) fn improve(
    problem: &Priced<'_>,
    held: &mut [VersionSet],
    reach: &mut Vec<f64>,
    mut total: f64,
) {
    let (mut other, mut other_reach) = (Vec::new(), Vec::new());
    for _ in 0..PASSES {
        let at_start = total;
        for node in 0..held.len() {
            for version in held[node].iter() {
                let rent = problem.rent[problem.slot(node, version)];
                if !held[node].contains(version)
                    || problem.worth(held, reach, node, version) > BEYOND_DOUBT * rent
                {
                    continue;
                }
                held.clone_into(&mut other);
                if !replace(problem, &mut other, &mut other_reach, node, version) {
                    continue;
                }
                let lower = drop_unpaid(problem, &mut other, &mut other_reach);
                if lower < total {
                    total = lower;
                    held.copy_from_slice(&other);
                    std::mem::swap(reach, &mut other_reach);
                }
            }
        }
        if total == at_start {
            return;
        }
    }
}

/// Removes one copy and adds, best first, the others around it that pay. Returns whether any did.
fn replace(
    problem: &Priced<'_>,
    held: &mut [VersionSet],
    reach: &mut Vec<f64>,
    node: usize,
    version: usize,
) -> bool {
    held[node] = held[node].without(version);
    let around =
        problem.tree.children[node].iter().copied().chain(problem.tree.parent[node]).chain([node]);
    let slots = around.flat_map(|at| (0..problem.versions()).map(move |version| (at, version)));
    let mut offers: Vec<_> = slots
        .filter(|&slot| slot != (node, version) && !held[slot.0].contains(slot.1))
        .map(|slot| (0.0, slot))
        .collect();
    let mut added = false;
    loop {
        problem.cost(held, reach);
        offers.retain_mut(|(gain, (at, version))| {
            *gain = problem.worth(held, reach, *at, *version)
                - problem.rent[problem.slot(*at, *version)];
            *gain > 0.0
        });
        offers.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, (at, version))) = offers.pop() else { return added };
        held[at] = held[at].with(version);
        added = true;
    }
}

/// New copies can take away the requests that an older one was placed for. Drops those that no
/// longer pay, fills `reach`, and returns the cost and rent.
pub(super) fn drop_unpaid(
    problem: &Priced<'_>,
    held: &mut [VersionSet],
    reach: &mut Vec<f64>,
) -> f64 {
    let mut cost = problem.cost(held, reach);
    for node in 0..held.len() {
        for version in held[node].iter() {
            if problem.worth(held, reach, node, version)
                <= problem.rent[problem.slot(node, version)]
            {
                held[node] = held[node].without(version);
                cost = problem.cost(held, reach);
            }
        }
    }
    cost + problem.rent_of(held)
}
