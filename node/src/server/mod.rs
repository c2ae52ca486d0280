//! Listeners and their connections.
