//! Reads and validates the cluster file.
