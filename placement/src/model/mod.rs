//! The cluster, its objects and what a request costs.
