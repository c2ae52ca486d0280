//! Lagrangian relaxation: each client offers a price to every replica that would serve it.
//!
//! Under given prices the most profitable replicas are found exactly, in one pass over the update
//! tree. All prices less that profit is a lower bound, which tends to the linear relaxation's as
//! prices rise for unserved clients and fall for those served twice. The profitable replicas are
//! also a good start for a placement.

use super::Effort;
use super::cover::Cover;
use super::selection::{Incumbent, Selection};

/// Table entries that all the price steps together may visit.
const WORK_BUDGET: usize = 1 << 30;
/// The share of the last direction that a step keeps, which damps zigzags.
const MOMENTUM: f64 = 0.7;
/// A placement costs several price steps, so it is made once in this many.
const STEPS_PER_PLACEMENT: usize = 4;
/// The stride falls evenly in its logarithm, from this to `LAST_STRIDES` over the number of steps.
/// A short search that slowed as much as a long one would stop far from the best prices.
const FIRST_STRIDE: f64 = 2.0;
const LAST_STRIDES: f64 = 15.0;

/// Improves `best` and returns a lower bound.
pub(super) fn search(cover: &Cover, best: &mut Incumbent, effort: Effort) -> f64 {
    let most = match effort {
        Effort::Quick => 60,
        Effort::Thorough => 1500,
    };
    let steps = (WORK_BUDGET / (cover.size() + 32 * cover.nodes()).max(1)).clamp(1, most);
    let slowing = (LAST_STRIDES / steps as f64 / FIRST_STRIDE).min(1.0);
    let mut prices = opening_prices(cover, best.cost);
    let mut direction = vec![0.0; cover.clients()];
    let mut bound = 0.0_f64;
    for step in 0..steps {
        if best.is_optimal_by(bound) {
            break;
        }
        let (chosen, profit) = most_profitable(cover, &prices);
        let value = prices.iter().sum::<f64>() - profit;
        if !value.is_finite() {
            break;
        }
        bound = bound.max(value);
        if step % STEPS_PER_PLACEMENT == STEPS_PER_PLACEMENT - 1 {
            best.offer(Selection::of(cover, |node| chosen[node]));
        }

        let shortfall = shortfall(cover, &chosen, &prices);
        for (direction, shortfall) in direction.iter_mut().zip(&shortfall) {
            *direction = MOMENTUM * *direction + shortfall;
        }
        let squared = |vector: &[f64]| vector.iter().map(|part| part * part).sum::<f64>();
        let stride = FIRST_STRIDE * slowing.powf(step as f64 / steps as f64);
        let length =
            stride * (best.cost - value) / squared(&direction).max(squared(&shortfall)).max(1.0);
        for (price, direction) in prices.iter_mut().zip(&direction) {
            *price = (*price + length * direction).max(0.0);
        }
    }
    bound
}

/// Each client's share of the server that is cheapest per client, and at most `known`, which some
/// whole placement costs.
fn opening_prices(cover: &Cover, known: f64) -> Vec<f64> {
    let mut prices: Vec<f64> =
        cover.fully_listed.iter().map(|&listed| if listed { known } else { 0.0 }).collect();
    for node in 1..cover.nodes() {
        let share = (cover.storage[node] + cover.link[node]) / cover.serves[node].len() as f64;
        cover.served_by(node).for_each(|client| prices[client] = prices[client].min(share));
    }
    prices
}

/// The replicas whose income most exceeds their storage and links, and by how much.
fn most_profitable(cover: &Cover, prices: &[f64]) -> (Vec<bool>, f64) {
    let mut chosen = vec![false; cover.nodes()];
    let mut profit = vec![0.0; cover.nodes()];
    for node in (1..cover.nodes()).rev() {
        let own =
            cover.served_by(node).map(|client| prices[client]).sum::<f64>() - cover.storage[node];
        chosen[node] = own > 0.0;
        profit[node] = (profit[node] + own.max(0.0) - cover.link[node]).max(0.0);
        profit[cover.parent[node]] += profit[node];
    }
    let mut connected = vec![true; cover.nodes()];
    for node in 1..cover.nodes() {
        connected[node] = profit[node] > 0.0 && connected[cover.parent[node]];
        chosen[node] &= connected[node];
    }
    (chosen, profit[0])
}

/// The subgradient: for each client, one minus the chosen replicas that serve it. Zero where its
/// price must not move.
fn shortfall(cover: &Cover, chosen: &[bool], prices: &[f64]) -> Vec<f64> {
    let mut shortfall = vec![1.0; cover.clients()];
    for node in (1..cover.nodes()).filter(|&node| chosen[node]) {
        cover.served_by(node).for_each(|client| shortfall[client] -= 1.0);
    }
    for (client, shortfall) in shortfall.iter_mut().enumerate() {
        if !cover.fully_listed[client] || (*shortfall < 0.0 && prices[client] == 0.0) {
            *shortfall = 0.0;
        }
    }
    shortfall
}
