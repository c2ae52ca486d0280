//! Exactly one version on each node of a path.

use std::collections::hash_map::Entry;

use foldhash::HashMap;

use super::Budget;
use crate::model::{Instance, TooLarge, reach};

/// The limit on numbers computed and compared, which is under a second's work.
const LIMIT: u64 = 500_000_000;

/// What making, hashing and sorting a state costs beside one comparison, which also bounds memory.
const STEPS_PER_STATE: usize = 24;

/// Each state is compared with this many of the most promising.
const RIVALS: usize = 96;

/// One way to fill the nodes so far.
struct State {
    cost: f64,
    /// What the last node pays for each version that is still asked for further down.
    paid: Vec<f64>,
    /// The state that it continues, and the version that the last node holds.
    step: (usize, usize),
}

/// The best version for each node of a path, such as [`Instance::path`] makes.
pub fn one_per_node(path: &Instance) -> Result<Vec<usize>, TooLarge> {
    search(path, &mut Budget(LIMIT)).ok_or(TooLarge {
        method: "exact",
        limit: LIMIT,
        unit: "search steps",
    })
}

fn search(path: &Instance, budget: &mut Budget) -> Option<Vec<usize>> {
    let (nodes, versions) = (path.parent.len(), path.versions);
    if versions == 0 {
        return Some(vec![0; nodes]);
    }
    let mut further = vec![0.0; path.demand.len()];
    for cell in (0..further.len().saturating_sub(versions)).rev() {
        further[cell] = further[cell + versions] + path.demand[cell + versions];
    }
    let mut states = vec![State { cost: 0.0, paid: vec![0.0; versions], step: (0, 0) }];
    let mut steps: Vec<Vec<(usize, usize)>> = Vec::with_capacity(nodes);
    for (node, further) in further.chunks(versions).enumerate() {
        budget.spend(
            (states.len() * versions).saturating_mul(versions + 4).saturating_mul(STEPS_PER_STATE),
        )?;
        states = undominated(extend(path, node, &states, further), further, budget)?;
        steps.push(states.iter().map(|state| state.step).collect());
    }
    // No demand lies beyond the last node, so one state is left.
    let mut at = 0;
    let mut held = vec![0; nodes];
    for (held, steps) in held.iter_mut().zip(&steps).rev() {
        (at, *held) = steps[at];
    }
    Some(held)
}

/// Every state with every version at `node`; of those that pay the same, the cheapest.
fn extend(path: &Instance, node: usize, states: &[State], further: &[f64]) -> Vec<State> {
    let row = node * path.versions..(node + 1) * path.versions;
    let (link, demand) = (&path.link[row.clone()], &path.demand[row]);
    let mut extended: Vec<State> = Vec::new();
    let mut seen: HashMap<Vec<u64>, usize> = HashMap::default();
    for (at, state) in states.iter().enumerate() {
        for held in 0..path.versions {
            let mut next =
                State { cost: state.cost, paid: vec![0.0; path.versions], step: (at, held) };
            for version in 0..path.versions {
                let paid =
                    reach(state.paid[version] + link[version], [held], version, &path.transcode);
                next.cost += demand[version] * paid;
                if further[version] > 0.0 {
                    next.paid[version] = paid;
                }
            }
            match seen.entry(next.paid.iter().map(|paid| paid.to_bits()).collect()) {
                Entry::Occupied(same) if next.cost < extended[*same.get()].cost => {
                    extended[*same.get()] = next
                }
                Entry::Occupied(_) => {}
                Entry::Vacant(new) => {
                    new.insert(extended.len());
                    extended.push(next);
                }
            }
        }
    }
    extended
}

/// Drops each state that another is sure to beat, even if all the demand `further` down met the
/// other's higher costs.
fn undominated(states: Vec<State>, further: &[f64], budget: &mut Budget) -> Option<Vec<State>> {
    let promise = |state: &State| {
        state.cost
            + state.paid.iter().zip(further).map(|(paid, requests)| paid * requests).sum::<f64>()
    };
    let mut ranked: Vec<_> = states.into_iter().map(|state| (promise(&state), state)).collect();
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut kept: Vec<State> = Vec::new();
    // Rivals that have won move to the front: they tend to win again.
    let mut rivals: Vec<usize> = Vec::new();
    for (_, state) in ranked {
        let beats = |&rival: &usize| {
            let rival = &kept[rival];
            let gaps = rival.paid.iter().zip(&state.paid).zip(further);
            rival.cost
                + gaps
                    .map(|((theirs, ours), requests)| (theirs - ours).max(0.0) * requests)
                    .sum::<f64>()
                <= state.cost
        };
        let winner = rivals.iter().position(beats);
        budget.spend(winner.unwrap_or(rivals.len()) * further.len())?;
        match winner {
            Some(at) => rivals[..=at].rotate_right(1),
            None => {
                rivals.truncate(RIVALS - 1);
                rivals.insert(rivals.len() / 2, kept.len());
                kept.push(state);
            }
        }
    }
    Some(kept)
}
