//! The disk tier's entries.
