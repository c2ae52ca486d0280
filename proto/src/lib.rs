//! The messages between nodes, coordinator and client.
