//! Cost model, solvers, planner, demand estimates and replacement policies.
//!
//! Nothing here does I/O or reads a clock: time is an argument and decisions are return values,
//! so the servers and the simulator run the same code.

mod ascent;
pub mod block;
pub mod demand;
pub mod exact;
pub mod keep;
pub mod model;
pub mod planner;
pub mod policy;
pub mod problem;
pub mod qos;
pub mod rounds;
