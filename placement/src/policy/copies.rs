//! What the ledger needs to know of one object's copies, however its versions are named.

use super::history::{Age, History};
use super::returns::LastAsked;
use super::{Kin, Offer};
use crate::model::Transcode;

/// The place of a copy that is no candidate for eviction.
pub(super) const NOWHERE: u32 = u32::MAX;

/// Whether and why a node holds a copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tenure {
    Absent,
    Opportunistic,
    Pinned,
}

/// An opportunistic copy.
#[derive(Clone, Copy)]
pub(super) struct Kept {
    pub(super) version: usize,
    pub(super) size: u64,
    /// Whether anybody has asked for this very version.
    pub(super) is_asked: bool,
    /// Its index among the candidates for eviction.
    pub(super) place: u32,
}

/// What all the objects of one node have in common.
pub(super) struct Context<S> {
    pub(super) shared: S,
    pub(super) history: History,
    pub(super) age: Age,
}

/// One object's request counts, and which of its copies are held.
pub(super) trait Copies: Sized + Send {
    /// What is known of versions in general.
    type Shared: Default + Send;

    /// Sees every offer first, and says whether its version can be accounted for.
    fn learn(shared: &mut Self::Shared, offer: &Offer<'_>, kin: &Kin<'_>) -> bool;

    fn set_common_costs(_shared: &mut Self::Shared, _transcode: &Transcode) {}

    /// Takes an object out of the history, with when it was last asked for.
    fn recall(object: u64, context: &mut Context<Self::Shared>) -> (Self, Option<LastAsked>);

    /// Moves to the history what need not stay at hand: everything, if no copy is held. `unit` is
    /// the [`Age::level`] of one request.
    fn settle(&mut self, object: u64, unit: f64, last: LastAsked, history: &mut History);

    /// Takes in the requests, size and costs of a copy that is not held.
    fn note(&mut self, offer: &Offer<'_>, kin: &Kin<'_>, context: &mut Context<Self::Shared>);

    fn requests(&self) -> f64;

    fn add_requests(&mut self, version: usize, count: u32);

    fn scale_requests(&mut self, factor: f64);

    fn tenure(&self, version: usize) -> Tenure;

    fn set_tenure(&mut self, version: usize, tenure: Tenure);

    fn is_any_held(&self) -> bool;

    fn pinned(&self) -> usize;

    fn kept(&self) -> impl Iterator<Item = Kept>;

    /// Gives a copy a new place, and returns its old one.
    fn move_to(&mut self, version: usize, place: u32) -> u32;

    /// A copy's size, and the profit of the held copies with it, less theirs without it.
    fn marginal_profit(&self, version: usize, shared: &Self::Shared) -> Option<(u64, f64)>;

    /// Has `rank` give each opportunistic copy its place, by its marginal profit.
    fn revalue(&mut self, shared: &Self::Shared, rank: impl FnMut(Kept, f64) -> u32);
}
