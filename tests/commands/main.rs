//! The commands that a person runs, as real processes.

mod demo;
mod drive;
mod files;
mod papers;
mod refusals;
mod servers;
mod simulate;
