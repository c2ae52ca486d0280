//! One node in front of a scripted origin: what it stores, shares, derives, refuses and forgets.

mod bursts;
mod fills;
mod large;
mod limits;
mod purges;
mod ranges;
mod rig;
mod stale;
mod store;
mod versions;
