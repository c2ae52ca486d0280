//! One node's choice of versions, when curves stand for everything below it.

use std::ops::Range;

use super::curves::Curves;
use super::sources::{Source, Sources};
use super::{PerVersion, ROUNDING, swaps};
use crate::model::{MAX_VERSIONS, Priced, VersionSet, higher, lower};

/// The requests for one version, at and below the node.
pub(super) struct Client {
    pub(super) cell: usize,
    /// What they cost if the node holds nothing.
    pub(super) unserved: f64,
    /// What they offer to pay. Its excess over a source's cost goes toward that source's rent.
    pub(super) bid: f64,
    /// The source whose rent, once paid, stopped the bid.
    stopped_by: Option<usize>,
    /// Into [`Local::sources`].
    sources: Range<usize>,
}

/// A facility location problem with a client for each wanted version. [`Self::load`] it, then
/// [`Self::open`] the bidding as often as needed.
#[derive(Default)]
pub(super) struct Local {
    /// Only those that some candidate can serve.
    pub(super) clients: Vec<Client>,
    /// No other version saves more than its rent, even if it is held alone.
    pub(super) candidates: VersionSet,
    pub(super) rent: PerVersion,
    /// For each client, what it would cost from each candidate, cheapest first.
    sources: Vec<Source>,
    /// The rent that no bid covers yet.
    unpaid: PerVersion,
}

impl Local {
    /// The node pays at most `prices`, which are by cell. `rent` is by version.
    pub(super) fn load(
        &mut self,
        (problem, sources, curves): (&Priced<'_>, &Sources, &Curves),
        node: usize,
        prices: &[f64],
        rent: &[f64],
    ) {
        let cells = problem.row(node);
        self.clients.clear();
        self.rent[..rent.len()].copy_from_slice(rent);
        // A curve lies above its chord, so the chord's slope overstates what a source saves.
        let (mut slopes, mut most) = ([0.0; MAX_VERSIONS], [0.0; MAX_VERSIONS]);
        let mut at_stake = 0.0;
        for (column, cell) in cells.clone().enumerate() {
            let cost = curves.of(cell).cost(prices[cell]);
            if cost > 0.0 {
                (slopes[column], most[column]) = (cost / prices[cell], prices[cell]);
                at_stake += cost;
            }
        }
        let could_pay = |&version: &usize| {
            rent[version] < at_stake
                && rent[version] < saving(problem.derived_from(version), &slopes, &most)
        };
        self.candidates = (0..rent.len()).filter(could_pay).collect();
        if self.candidates.is_empty() {
            return;
        }

        let room = cells.len() * self.candidates.len() + 1;
        self.sources.resize(room.max(self.sources.len()), Source::default());
        let mut end = 0;
        for &column in &sources.order {
            let (cell, start) = (cells.start + column, end);
            // Written without a branch, which could not be predicted.
            for &source in sources.of(column) {
                self.sources[end] = source;
                let is_cheaper = source.cost < most[column];
                end += usize::from(self.candidates.contains(source.version) & is_cheaper);
            }
            if end > start {
                let mut curve = curves.of(cell);
                for source in &mut self.sources[start..end] {
                    source.cost = curve.advance(source.cost);
                }
                let (unserved, sources) = (curve.advance(most[column]), start..end);
                self.clients.push(Client { cell, unserved, bid: 0.0, stopped_by: None, sources });
            }
        }
    }

    /// Takes back all bids. If it holds nothing, the node now pays `prices`, which are no higher
    /// than those it was loaded with.
    pub(super) fn open(&mut self, curves: &Curves, prices: &[f64]) {
        self.unpaid = self.rent;
        for client in &mut self.clients {
            client.unserved = curves.of(client.cell).cost(prices[client.cell]);
            (client.bid, client.stopped_by) = (0.0, None);
        }
    }

    /// Raises each bid in turn to its `goal`, or until it would overpay a rent.
    #[inline]
    pub(super) fn raise(&mut self, goal: impl Fn(&Client) -> f64) {
        for client in self.clients.iter_mut().filter(|client| client.stopped_by.is_none()) {
            let (bid, mut most) = (client.bid, lower(goal(client), client.unserved));
            if most <= bid {
                continue;
            }
            let sources = &self.sources[client.sources.clone()];
            for source in sources {
                if source.cost >= most {
                    break;
                }
                let limit = higher(source.cost, bid) + self.unpaid[source.version];
                if limit < most {
                    (most, client.stopped_by) = (limit, Some(source.version));
                }
            }
            for source in sources.iter().take_while(|source| source.cost < most) {
                let unpaid = &mut self.unpaid[source.version];
                *unpaid = higher(*unpaid - (most - higher(source.cost, bid)), 0.0);
            }
            client.bid = most;
        }
    }

    /// The versions to hold. Bids rise as far as they can, and then each client that no held
    /// version serves for its bid, last first, gets the one that stopped it. On a ladder that is
    /// optimal, and the bids prove it; where they do not, local search follows.
    pub(super) fn choose(&mut self) -> VersionSet {
        self.raise(|client| client.unserved);
        let mut held = VersionSet::EMPTY;
        for client in self.clients.iter().rev() {
            if let Some(version) = client.stopped_by
                && self.cheapest(client, held).cost > client.bid
            {
                held = held.with(version);
            }
        }
        if held.is_empty() {
            return held;
        }
        let bids: f64 = self.clients.iter().map(|client| client.bid).sum();
        let cost: f64 = self.clients.iter().map(|client| self.cheapest(client, held).cost).sum();
        let rent: f64 = held.iter().map(|version| self.rent[version]).sum();
        if cost + rent <= bids * (1.0 + ROUNDING) { held } else { swaps::improve(self, held) }
    }

    /// The client's source among those `held`; past the last version if none is of use.
    #[inline]
    pub(super) fn cheapest(&self, client: &Client, held: VersionSet) -> Source {
        let mut sources = self.sources_under(client, client.unserved).copied();
        let none = Source { version: MAX_VERSIONS, cost: client.unserved };
        sources.find(|source| held.contains(source.version)).unwrap_or(none)
    }

    #[inline]
    pub(super) fn sources_under(
        &self,
        client: &Client,
        cost: f64,
    ) -> impl Iterator<Item = &Source> {
        self.sources[client.sources.clone()].iter().take_while(move |source| source.cost < cost)
    }
}

/// What a source with these `costs` saves `requests` that would otherwise pay `prices`, all by
/// column. Four running sums compile to vector instructions.
#[inline]
fn saving(costs: &[f64], requests: &PerVersion, prices: &PerVersion) -> f64 {
    let saved = |at: usize, cost: f64| requests[at] * higher(prices[at] - cost, 0.0);
    let (fours, rest) = costs[..costs.len().min(MAX_VERSIONS)].as_chunks::<4>();
    let mut sums = [0.0; 4];
    for (at, costs) in fours.iter().enumerate() {
        sums = std::array::from_fn(|lane| sums[lane] + saved(4 * at + lane, costs[lane]));
    }
    let rest = (4 * fours.len()..).zip(rest).map(|(at, &cost)| saved(at, cost));
    sums.into_iter().chain(rest).sum()
}
