//! Imports run one way: between the modules of a crate, and between crates.

mod manifests;
mod modules;
mod samples;
mod source;
