//! How the limit on open files is shared out.

use std::sync::LazyLock;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Reading it raises the limit as far as it goes.
pub(crate) static FILES: LazyLock<Files> = LazyLock::new(|| {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    Files::within(getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX))
});

/// Sockets take at most five sixths. The rest is for memory files, the disk tier and the process.
pub(crate) struct Files {
    pub(super) limit: usize,
    /// Clients' connections; and those of other nodes.
    pub(super) connections: usize,
    /// Both kinds together. Each leaves the other a little.
    pub(super) accepted: usize,
    /// Connections past those, which are told why they are refused. Any more are just closed.
    pub(super) turned_away: usize,
    /// Sockets to ancestors and origins.
    pub(crate) upward: usize,
    /// Sockets to descendants and sideways neighbours.
    pub(crate) across: usize,
}

impl Files {
    fn within(limit: u64) -> Self {
        let limit = usize::try_from(limit).unwrap_or(usize::MAX);
        let part = |of: usize| (limit / of).max(1);
        Self {
            limit,
            connections: part(3) * 2,
            accepted: part(3) * 2 + part(32),
            turned_away: part(64).min(256),
            upward: part(10),
            across: part(64),
        }
    }
}
