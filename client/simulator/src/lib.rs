//! Replays access logs against a model of the cluster.
