//! The cache node: HTTP cache, store, transcoder, link to the coordinator and update relay.

mod cluster;
mod disk;
mod observe;
mod rules;
mod server;
mod transport;
