//! The decisions of the cluster protocol, with no sockets, clocks or randomness of their own.
//!
//! This crate is internal to Enroute's workspace. Nothing in it is a released interface, and any
//! of it may change or go.

#[doc(hidden)]
pub mod peer;
#[doc(hidden)]
pub mod trust;
