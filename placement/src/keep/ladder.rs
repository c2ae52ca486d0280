//! O(K m log m) on a ladder, by divide and conquer over prefix sums (Theorem 5).

use std::ops::Range;

use super::asked_for;
use crate::model::TooLarge;

/// The table of choices has `keep` times `versions` entries.
const MOST_CHOICES: u64 = 20_000_000;

/// The best versions to keep where each step down to a less detailed version costs `step`.
pub fn on_ladder(
    demand: &[f64],
    keep: usize,
    link_cost: f64,
    step: f64,
) -> Result<Vec<usize>, TooLarge> {
    let asked = asked_for(demand);
    if asked.len() <= keep {
        return Ok(asked);
    }
    let versions = demand.len();
    if (keep as u64).saturating_mul(versions as u64) > MOST_CHOICES {
        return Err(TooLarge {
            method: "ladder",
            limit: MOST_CHOICES,
            unit: "kept versions times versions",
        });
    }

    let ladder = Ladder::new(demand, link_cost, step);
    let mut costs: Vec<f64> = ladder.requests.iter().map(|requests| requests * link_cost).collect();
    let mut choices = Vec::with_capacity(keep);
    for _ in 0..keep {
        let mut layer = Layer { costs: vec![0.0; versions + 1], last_kept: vec![0; versions + 1] };
        layer.fill(&ladder, &costs, 1..versions + 1, 0..versions);
        costs = layer.costs;
        choices.push(layer.last_kept);
    }

    let (mut kept, mut end) = (Vec::new(), versions);
    while end > 0
        && let Some(last_kept) = choices.pop()
    {
        end = last_kept[end] as usize;
        kept.push(end);
    }
    kept.reverse();
    Ok(kept)
}

struct Ladder {
    link_cost: f64,
    step: f64,
    /// How many versions, itself first, a kept one makes for no more than the link: the paper's δ.
    span: usize,
    /// Prefix sums of demand, and of demand times the version's index.
    requests: Vec<f64>,
    moments: Vec<f64>,
}

impl Ladder {
    fn new(demand: &[f64], link_cost: f64, step: f64) -> Self {
        let (mut requests, mut moments) = (vec![0.0], vec![0.0]);
        for (version, asked) in demand.iter().enumerate() {
            requests.push(requests[version] + asked);
            moments.push(moments[version] + asked * version as f64);
        }
        let span = (0..demand.len()).take_while(|&steps| steps as f64 * step <= link_cost).count();
        Self { link_cost, step, span, requests, moments }
    }

    /// What versions `kept..end` cost when the first of them is their only source.
    fn cost(&self, kept: usize, end: usize) -> f64 {
        let (first, derived_to) = (kept + 1, end.min(kept + self.span));
        let steps = self.moments[derived_to]
            - self.moments[first]
            - kept as f64 * (self.requests[derived_to] - self.requests[first]);
        steps * self.step + (self.requests[end] - self.requests[derived_to]) * self.link_cost
    }
}

/// For each `end`, the least cost of versions `0..end` with one more kept than in the layer before.
struct Layer {
    costs: Vec<f64>,
    last_kept: Vec<u32>,
}

impl Layer {
    /// Lemma 1: the last version kept never moves back as `end` grows, so the middle's choice splits
    /// the candidates for the two halves.
    fn fill(
        &mut self,
        ladder: &Ladder,
        before: &[f64],
        ends: Range<usize>,
        candidates: Range<usize>,
    ) {
        if ends.is_empty() {
            return;
        }
        let end = ends.start.midpoint(ends.end);
        let mut best = (f64::INFINITY, candidates.start);
        for (kept, before) in
            before.iter().enumerate().take(candidates.end.min(end)).skip(candidates.start)
        {
            let cost = before + ladder.cost(kept, end);
            if cost < best.0 {
                best = (cost, kept);
            }
        }
        (self.costs[end], self.last_kept[end]) = (best.0, best.1 as u32);
        self.fill(ladder, before, ends.start..end, candidates.start..best.1 + 1);
        self.fill(ladder, before, end + 1..ends.end, best.1..candidates.end);
    }
}
