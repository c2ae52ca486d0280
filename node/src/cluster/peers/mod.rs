//! Traffic between nodes: whom a miss goes to, and how another node's request is answered.

mod answer;
mod ask;
mod link;
mod neighbourhood;
mod peer;
mod resume;
mod upload;
mod wire;

pub(super) use answer::answer;
pub(super) use neighbourhood::Neighbourhood;
