//! Replicas that keep every node within its latency bound.
