//! What has been promised so far, and every answer that broke a promise.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst},
    },
    time::Instant,
};

use enroute_test_support::Cluster;
use parking_lot::Mutex;

use crate::{
    NODES,
    content::{Content, OBJECTS},
};

/// One process of a node. A request may fail only if this changed while it was under way.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Life {
    pub(crate) address: SocketAddr,
    began: Instant,
}

struct Node {
    life: Mutex<Option<Life>>,
    /// For each object, the oldest revision that the node may serve to a request that begins now.
    floors: Vec<AtomicUsize>,
}

pub(crate) struct History {
    pub(crate) content: Arc<Content>,
    nodes: Vec<Node>,
    /// For each object, the newest revision whose purge is known to be in the log.
    logged: Mutex<Vec<usize>>,
    began: Instant,
    events: Mutex<Vec<String>>,
    counts: Mutex<BTreeMap<&'static str, u64>>,
    requests: AtomicU64,
    broken: AtomicU64,
    stopped: AtomicBool,
}

impl History {
    pub(crate) fn new(content: Arc<Content>, cluster: &Cluster) -> Self {
        let began = Instant::now();
        let node = |(name, _): (&str, _)| Node {
            life: Mutex::new(Some(Life { address: cluster.node(name).address, began })),
            floors: (0..OBJECTS).map(|_| AtomicUsize::new(0)).collect(),
        };
        let (events, counts, requests, broken, stopped) = Default::default();
        let (nodes, logged) = (NODES.map(node).into(), Mutex::new(vec![0; OBJECTS]));
        Self { content, nodes, logged, began, events, counts, requests, broken, stopped }
    }

    pub(crate) fn life(&self, node: usize) -> Option<Life> {
        *self.nodes[node].life.lock()
    }

    /// `None` comes before a node is ended.
    pub(crate) fn set_address(&self, node: usize, address: Option<SocketAddr>) {
        *self.nodes[node].life.lock() =
            address.map(|address| Life { address, began: Instant::now() });
    }

    pub(crate) fn floor(&self, node: usize, object: usize) -> usize {
        self.nodes[node].floors[object].load(SeqCst)
    }

    pub(crate) fn require(&self, node: usize, object: usize, revision: usize) {
        self.nodes[node].floors[object].fetch_max(revision, SeqCst);
    }

    pub(crate) fn logged(&self) -> Vec<usize> {
        self.logged.lock().clone()
    }

    /// A purge was acknowledged. `revisions` has, for each object, the newest that this purge or one
    /// logged before it covers: a node that it reached has caught up with those too.
    pub(crate) fn acknowledged(&self, revisions: &[usize], reached: &[usize]) {
        let mut logged = self.logged.lock();
        for (object, &revision) in revisions.iter().enumerate() {
            logged[object] = logged[object].max(revision);
            reached.iter().for_each(|&node| self.require(node, object, revision));
        }
    }

    pub(crate) fn note(&self, event: String) {
        self.events.lock().push(format!("{:8.3} {event}", self.began.elapsed().as_secs_f64()));
    }

    pub(crate) fn count(&self, what: &'static str) {
        *self.counts.lock().entry(what).or_default() += 1;
    }

    pub(crate) fn answered(&self) {
        self.requests.fetch_add(1, SeqCst);
    }

    pub(crate) fn requests(&self) -> u64 {
        self.requests.load(SeqCst)
    }

    /// Notes a broken promise, and ends the run.
    pub(crate) fn broken(&self, how: String) {
        if self.broken.fetch_add(1, SeqCst) < 10 {
            self.note(format!("BROKEN: {how}"));
        }
        self.stop();
    }

    pub(crate) fn stop(&self) {
        self.stopped.store(true, SeqCst);
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stopped.load(SeqCst)
    }

    pub(crate) fn assert_sound(&self, seed: u64) {
        let events = self.events.lock();
        let last = events[events.len().saturating_sub(120)..].join("\n");
        assert!(self.broken.load(SeqCst) == 0, "FAULT_SEED={seed} broke a promise:\n{last}");
        assert!(self.logged().iter().any(|&revision| revision > 0), "nothing was purged:\n{last}");
    }

    pub(crate) fn summary(&self) -> String {
        let counts = self.counts.lock();
        let counts = counts.iter().map(|(what, count)| format!(", {count} {what}"));
        let seconds = self.began.elapsed().as_secs();
        format!("{seconds} s, {} requests{}", self.requests(), counts.collect::<String>())
    }
}
