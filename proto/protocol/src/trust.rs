//! Whether the cache may answer by itself, given what the node has heard from the coordinator.

/// Whether the node may have missed a purge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trust {
    Cache,
    /// No copy is used until upstream has confirmed it.
    Revalidate,
    /// It is about to find out.
    Wait,
}
