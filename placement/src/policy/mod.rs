//! Replacement policies for opportunistic space.
