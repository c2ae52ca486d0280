//! The planning loop: when a round runs, and who waits for it.
//!
//! Reports are counted into `demand`. A `round` turns that into a `published` plan, with a
//! `node_plan` for each stream to send. Both run off the async threads, side by side.

mod background;
mod by_version;
mod catalogue;
mod demand;
mod facts;
mod node_plan;
mod published;
mod round;
mod service;
mod snapshot;
mod variants;

use anyhow::Result;

use self::service::Queues;
pub(crate) use self::{
    demand::Demand, node_plan::NodePlan, published::Published, service::Planning,
};
use crate::store::Store;

/// Counts and plans until the store fails.
pub(crate) async fn run(planning: &Planning, queues: Queues, store: &Store) -> Result<()> {
    tokio::select! {
        failed = planning.count(queues.reports) => failed,
        failed = round::repeat(planning, store, queues.requests) => failed,
    }
}
