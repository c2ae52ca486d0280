//! Imports run one way: between the modules of a crate, and between crates.

mod manifests;
mod modules;
mod project;
mod samples;
mod source;
