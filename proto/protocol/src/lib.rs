//! The decisions of the cluster protocol, with no sockets, clocks or randomness of their own.
//!
//! `node` and `coordinator` are the two ends of a control stream, as state machines: events and the
//! time go in, and actions and the next wake-up come out. `peer` and `trust` say when a cache may
//! answer another node, and a client. The servers drive them with tokio, and `tests/simulation`
//! drives them on virtual time.
//!
//! This crate is internal to Enroute's workspace. Nothing in it is a released interface, and any
//! of it may change or go.

#[doc(hidden)]
pub mod coordinator;
#[doc(hidden)]
pub mod node;
#[doc(hidden)]
pub mod peer;
#[doc(hidden)]
pub mod timing;
#[doc(hidden)]
pub mod trust;
