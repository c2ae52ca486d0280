//! Versions as recipes, on real nodes: named, asked for through a dialect, derived, flooded and planned.

mod cluster;
mod deriving;
mod dialect;
mod floods;
mod named;
mod rig;
