//! The cluster file in force, which follows the one on disk for as long as that is good, and asks
//! no more than the nodes can do.

use std::{collections::BTreeMap, convert::Infallible, path::Path, sync::Arc};

use enroute_cluster_file::{ClusterFile, Error, Watcher};
use parking_lot::Mutex;
use tokio::{sync::watch, task::spawn_blocking, time::sleep};
use tracing::{error, info, warn};

type Reading = fn(&mut Watcher) -> Option<Result<ClusterFile, Error>>;

pub(crate) struct Config {
    file: watch::Sender<Arc<ClusterFile>>,
    /// Held while reading, so that no reading overtakes a later one.
    watcher: Mutex<Watcher>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The file on disk, while it is good and yet not in force.
    held_back: Option<ClusterFile>,
    /// Why the file on disk is not in force.
    refusal: Option<String>,
    /// Of each node that has joined. One that is down still counts, since it may come back.
    protocols: BTreeMap<String, u32>,
}

impl Config {
    pub(crate) fn load(path: &Path) -> Result<Self, Error> {
        let file = watch::Sender::new(Arc::new(ClusterFile::load(path)?));
        Ok(Self { file, watcher: Mutex::new(Watcher::new(path)), state: Mutex::default() })
    }

    pub(crate) fn current(&self) -> Arc<ClusterFile> {
        Arc::clone(&self.file.borrow())
    }

    pub(crate) fn subscribe(&self) -> watch::Receiver<Arc<ClusterFile>> {
        self.file.subscribe()
    }

    pub(crate) fn refusal(&self) -> Option<String> {
        self.state.lock().refusal.clone()
    }

    /// Notes a node's release. Its upgrade may be what the file on disk has waited for.
    pub(crate) fn joined(&self, name: &str, protocol: u32) {
        let mut state = self.state.lock();
        state.protocols.insert(name.into(), protocol);
        if let Some(file) = state.held_back.take() {
            self.offer(file, &mut state);
        }
    }

    /// Reloads the file whenever it has changed.
    pub(crate) async fn follow(self: &Arc<Self>) -> Infallible {
        loop {
            sleep(Watcher::INTERVAL).await;
            self.read(Watcher::look).await;
        }
    }

    /// Reloads the file now.
    pub(crate) async fn reload(self: &Arc<Self>) {
        self.read(Watcher::reload).await;
    }

    async fn read(self: &Arc<Self>, reading: Reading) {
        let config = Arc::clone(self);
        let read = move || {
            let mut watcher = config.watcher.lock();
            if let Some(parsed) = reading(&mut watcher) {
                config.take(parsed);
            }
        };
        drop(spawn_blocking(read).await);
    }

    fn take(&self, parsed: Result<ClusterFile, Error>) {
        let mut state = self.state.lock();
        match parsed {
            Ok(file) => self.offer(file, &mut state),
            Err(error) => {
                (state.held_back, state.refusal) = (None, Some(error.to_string()));
                error!(%error, "the cluster file is refused; the last good one stays");
            }
        }
    }

    fn offer(&self, file: ClusterFile, state: &mut State) {
        let reason = state.protocols.iter().find_map(|(name, &it)| file.too_new_for(name, it));
        let refusal = reason.map(|reason| format!("it is held back: {reason}"));
        if let Some(refusal) = refusal.as_ref().filter(|_| refusal != state.refusal) {
            warn!("the cluster file is not in force; {refusal}");
        }
        state.refusal = refusal;
        state.held_back = None;
        if state.refusal.is_some() {
            state.held_back = Some(file);
        } else {
            state.protocols.retain(|name, _| file.node_index(name).is_some());
            self.adopt(file);
        }
    }

    fn adopt(&self, file: ClusterFile) {
        let current = self.current();
        if file == *current {
            return;
        }
        if file.coordinator != current.coordinator {
            warn!("a change to [coordinator] takes effect at the next start");
        }
        info!(nodes = file.nodes.len(), "reloaded the cluster file");
        self.file.send_replace(Arc::new(file));
    }
}
