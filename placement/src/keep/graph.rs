//! Any transcoding graph. This is the K-median problem, so it is searched by branch and bound.

use super::asked_for;
use crate::model::{TooLarge, Transcode};

/// About a second's work. It also bounds the depth of the search, to about a thousand.
const MOST_STEPS: u64 = 400_000_000;

/// The best versions to keep, for any transcoding costs.
pub(crate) fn on_graph(
    demand: &[f64],
    keep: usize,
    link_cost: f64,
    transcode: &Transcode,
) -> Result<Vec<usize>, TooLarge> {
    let asked = asked_for(demand);
    if asked.len() <= keep && asked.iter().all(|&version| transcode.cost(version, version) == 0.0) {
        return Ok(asked);
    }
    let mut search = Search {
        costs: Vec::new(),
        steps: 0,
        kept: Vec::new(),
        best: Vec::new(),
        best_cost: f64::INFINITY,
    };
    search.spend(demand.len() * asked.len() * keep.clamp(1, 16))?;
    let costs_from = |source| {
        asked.iter().map(|&version| demand[version] * transcode.cost(source, version)).collect()
    };
    search.costs = (0..demand.len()).map(costs_from).collect();

    let over_the_link: Vec<f64> =
        asked.iter().map(|&version| demand[version] * link_cost).collect();
    search.extend(&over_the_link, &(0..demand.len()).collect::<Vec<_>>(), keep)?;
    search.best.sort_unstable();
    Ok(search.best)
}

struct Search {
    /// For each source, what each version's requests cost from it.
    costs: Vec<Vec<f64>>,
    steps: u64,
    kept: Vec<usize>,
    best: Vec<usize>,
    best_cost: f64,
}

impl Search {
    fn spend(&mut self, steps: usize) -> Result<(), TooLarge> {
        self.steps += steps as u64;
        if self.steps > MOST_STEPS {
            return Err(TooLarge { method: "exact", limit: MOST_STEPS, unit: "search steps" });
        }
        Ok(())
    }

    /// Tries every way to keep up to `room` more of the `candidates`, given what each version `pays`.
    fn extend(&mut self, pays: &[f64], candidates: &[usize], room: usize) -> Result<(), TooLarge> {
        let cost: f64 = pays.iter().sum();
        if cost < self.best_cost {
            self.best_cost = cost;
            self.best.clone_from(&self.kept);
        }
        if room == 0 {
            return Ok(());
        }
        self.spend((candidates.len() + 4) * (pays.len() + 16))?;
        let saving = |source: usize| {
            pays.iter().zip(&self.costs[source]).map(|(pays, cost)| (pays - cost).max(0.0)).sum()
        };
        let mut ranked: Vec<(f64, usize)> = candidates
            .iter()
            .map(|&source| (saving(source), source))
            .filter(|&(saving, _)| saving > 0.0)
            .collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (savings, sources): (Vec<f64>, Vec<usize>) = ranked.into_iter().unzip();

        for (rank, &source) in sources.iter().enumerate() {
            // Versions together never save more than the sum of what each saves alone.
            let at_most: f64 = savings[rank..].iter().take(room).sum();
            if cost - at_most >= self.best_cost || self.best_cost == 0.0 {
                break;
            }
            let pays: Vec<f64> =
                pays.iter().zip(&self.costs[source]).map(|(pays, cost)| pays.min(*cost)).collect();
            self.kept.push(source);
            self.extend(&pays, &sources[rank + 1..], room - 1)?;
            self.kept.pop();
        }
        Ok(())
    }
}
