//! The cluster file in force, which follows the one on disk for as long as that is good.

use std::{
    convert::Infallible,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use enroute_cluster_file::{ClusterFile, Error};
use tokio::{sync::watch, task::spawn_blocking, time::sleep};
use tracing::{error, info, warn};

const LOOK_EVERY: Duration = Duration::from_millis(250);

pub(crate) struct Config {
    path: PathBuf,
    file: watch::Sender<Arc<ClusterFile>>,
    /// Why the file on disk is not in force.
    refusal: watch::Sender<Option<Error>>,
    /// Keeps an earlier reading from overtaking a later one.
    reading: tokio::sync::Mutex<()>,
}

impl Config {
    pub(crate) fn load(path: &Path) -> Result<Self, Error> {
        Ok(Self {
            path: path.into(),
            file: watch::Sender::new(Arc::new(ClusterFile::load(path)?)),
            refusal: watch::Sender::new(None),
            reading: tokio::sync::Mutex::new(()),
        })
    }

    pub(crate) fn current(&self) -> Arc<ClusterFile> {
        Arc::clone(&self.file.borrow())
    }

    pub(crate) fn subscribe(&self) -> watch::Receiver<Arc<ClusterFile>> {
        self.file.subscribe()
    }

    pub(crate) fn refusal(&self) -> Option<String> {
        self.refusal.borrow().as_ref().map(Error::to_string)
    }

    /// Reloads the file whenever it has changed and then stayed the same for a moment: half of a
    /// file that is being written may well be valid.
    ///
    /// It compares contents, which works on every file system and through swapped symbolic links.
    pub(crate) async fn follow(&self) -> Infallible {
        let (mut loaded, mut last) = (None, None);
        loop {
            sleep(LOOK_EVERY).await;
            let bytes = Some(tokio::fs::read(&self.path).await.ok());
            if bytes == last && bytes != loaded {
                self.reload().await;
                loaded.clone_from(&bytes);
            }
            last = bytes;
        }
    }

    pub(crate) async fn reload(&self) {
        let _alone = self.reading.lock().await;
        let path = self.path.clone();
        let Ok(read) = spawn_blocking(move || ClusterFile::load(&path)).await else { return };
        let refused_before = self.refusal.send_replace(read.as_ref().err().cloned());
        match read {
            Ok(file) => self.adopt(file),
            Err(error) if refused_before.as_ref() == Some(&error) => {}
            Err(error) => error!(%error, "the cluster file is refused; the last good one stays"),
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
