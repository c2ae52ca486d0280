//! Counts since the process began. Each thread adds to cells of its own.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{SHARDS, shard};

/// `N` numbers that only grow.
pub(super) struct Cells<const N: usize>([Shard<N>; SHARDS]);

#[repr(align(128))]
struct Shard<const N: usize>([AtomicU64; N]);

impl<const N: usize> Cells<N> {
    pub(super) const fn new() -> Self {
        Self([const { Shard([const { AtomicU64::new(0) }; N]) }; SHARDS])
    }

    pub(super) fn add(&self, cell: usize, amount: u64) {
        self.0[shard()].0[cell].fetch_add(amount, Relaxed);
    }

    pub(super) fn total(&self, cell: usize) -> u64 {
        self.0.iter().map(|shard| shard.0[cell].load(Relaxed)).sum()
    }
}

/// One metric: `enroute_NAME_total`, and the counters that are its series.
pub(super) struct Family {
    pub(super) name: &'static str,
    pub(super) help: &'static str,
    pub(super) series: &'static [(Counter, &'static str)],
}

macro_rules! counters {
    ($($name:literal, $help:literal { $($counter:ident $labels:literal),+ })+) => {
        #[derive(Clone, Copy, Debug)]
        pub(crate) enum Counter { $($($counter),+),+ }

        const COUNTERS: usize = [$($(Counter::$counter),+),+].len();

        pub(super) const FAMILIES: &[Family] =
            &[$(Family { name: $name, help: $help, series: &[$((Counter::$counter, $labels)),+] }),+];
    };
}

counters! {
    "sent_bytes", "Body bytes sent." {
        BytesToClients r#"listener="client""#,
        BytesToPeers r#"listener="peer""#
    }
    "connections_accepted", "Connections accepted." { Connections "" }
    "limit_reached", "Requests and connections refused or ended by a limit of the server." {
        HeaderSize r#"limit="header_size""#,
        HeaderTimeout r#"limit="header_timeout""#,
        ClientTimeout r#"limit="client_timeout""#,
        ConnectionLimit r#"limit="connections""#
    }
    "tls_handshake_failures", "Incoming TLS handshakes that failed." { TlsFailures "" }
    "upstream_requests", "Requests sent upstream." {
        OriginRequests r#"to="origin""#,
        PeerRequests r#"to="peer""#
    }
    "upstream_bytes", "Body bytes received from upstream." {
        OriginBytes r#"to="origin""#,
        PeerBytes r#"to="peer""#
    }
    "upstream_errors", "Requests sent upstream that got no answer, or one that was cut off." {
        OriginErrors r#"to="origin""#,
        PeerErrors r#"to="peer""#
    }
    "upstream_connections_opened", "Connections opened to upstream." {
        OriginConnections r#"to="origin""#,
        PeerConnections r#"to="peer""#
    }
    "pings", "Requests to other nodes that only asked for a sign of life." { Pings "" }
    "updates_received", "New revisions that arrived down an update tree." { UpdatesReceived "" }
    "update_bytes", "Body bytes that arrived down an update tree." { UpdateBytes "" }
    "workers_started", "Processes started to transcode." {
        WorkersConfined r#"sandbox="full""#,
        WorkersUnconfined r#"sandbox="partial""#
    }
    "worker_restarts", "Workers that were lost. The next transcode starts another." {
        WorkersCrashed r#"cause="crash""#,
        WorkersKilled r#"cause="killed""#,
        WorkersTimedOut r#"cause="timeout""#,
        WorkersOutOfMemory r#"cause="memory""#,
        WorkersCutOff r#"cause="channel""#,
        WorkersEndedIdle r#"cause="idle""#
    }
    "disk_errors", "Files of the disk tier that could not be written, read or removed." {
        DiskErrors ""
    }
    "access_log_dropped_lines", "Lines lost because the access log could not take them." {
        LogLinesDropped ""
    }
}

static CELLS: Cells<COUNTERS> = Cells::new();

pub(crate) fn add(counter: Counter, amount: u64) {
    CELLS.add(counter as usize, amount);
}

pub(crate) fn total(counter: Counter) -> u64 {
    CELLS.total(counter as usize)
}
