//! Pooled, decaying estimates of demand.
