//! The node's end of the control stream. [`Machine`] is the whole, and the rest are its parts.

mod joining;
mod machine;
mod outbox;
mod part;
mod replay;
mod saving;

pub use self::{
    joining::Disconnection,
    machine::{Action, Event, Machine, Setup},
    part::Part,
    saving::{Bookmark, Durability, File, Medium, Record, Restored, save},
};
