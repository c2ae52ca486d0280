//! The coordinator's end of the control streams, within one term.
//!
//! A [`Membership`] is what is known under one name, and decides which process has it. Each stream that
//! it admits is a [`Session`], which sends the node its configuration, the [`Log`] and the plan. A
//! [`Confirmation`] says when a purge has reached all the members that it is going to.

mod confirmation;
mod log;
mod membership;
mod session;

pub use self::{
    confirmation::{Confirmation, Confirming, Reach},
    log::{BOUNDS, Bounds, Log},
    membership::{Admission, Membership, TermState, Ticket},
    session::{Ending, News, Orders, PlanPart, Session},
};

/// As much of another process's text as is worth keeping.
pub fn excerpt(text: &str) -> String {
    text[..text.floor_char_boundary(300)].to_owned()
}
