//! Reads access logs as people have them.
