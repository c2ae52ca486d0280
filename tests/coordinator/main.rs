//! The coordinator as a process, with scripted nodes on its control streams.

mod access;
mod availability;
mod fixture;
mod monitoring;
mod node;
mod planning;
mod recipes;
mod reload;
mod restart;
mod streams;
mod updates;
