//! What people and their tools are told. Nothing here changes anything.

mod explain;
mod history;
pub(crate) mod metrics;
mod qos;
mod status;

pub(crate) use self::{
    explain::Explainer,
    history::{History, Sample},
    status::Overview,
};
