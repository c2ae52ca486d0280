//! Replays access logs against a model of the cluster, with the servers' own planner and policies.

pub mod experiment;
pub mod log;
pub mod simulate;
pub mod topology;
pub mod workload;
