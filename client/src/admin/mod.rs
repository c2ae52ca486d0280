//! The commands that ask the coordinator something.

mod connection;
pub(crate) mod explain;
pub(crate) mod purge;
pub(crate) mod replan;
pub(crate) mod status;
pub(crate) mod update;

pub(crate) use connection::{Coordinator, CoordinatorArgs};
