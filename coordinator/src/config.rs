//! The cluster file in force, which follows the one on disk for as long as that is good.

use std::{
    convert::Infallible,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use enroute_cluster_file::{ClusterFile, Error, decode_text};
use tokio::{
    sync::{Mutex, watch},
    time::sleep,
};
use tracing::{error, info, warn};

const LOOK_EVERY: Duration = Duration::from_millis(250);

type Content = Result<Vec<u8>, Error>;

pub(crate) struct Config {
    path: PathBuf,
    file: watch::Sender<Arc<ClusterFile>>,
    /// Why the file on disk is not in force.
    refusal: watch::Sender<Option<Error>>,
    /// What was last parsed. Held while reading, so that no reading overtakes a later one.
    loaded: Mutex<Option<Content>>,
}

impl Config {
    pub(crate) fn load(path: &Path) -> Result<Self, Error> {
        Ok(Self {
            path: path.into(),
            file: watch::Sender::new(Arc::new(ClusterFile::load(path)?)),
            refusal: watch::Sender::new(None),
            loaded: Mutex::new(None),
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
        let mut last = None;
        loop {
            sleep(LOOK_EVERY).await;
            let mut loaded = self.loaded.lock().await;
            let content = self.read().await;
            if last.as_ref() == Some(&content) {
                self.take(&content, &mut loaded);
            }
            last = Some(content);
        }
    }

    /// Reloads the file now.
    pub(crate) async fn reload(&self) {
        let mut loaded = self.loaded.lock().await;
        self.take(&self.read().await, &mut loaded);
    }

    async fn read(&self) -> Content {
        tokio::fs::read(&self.path).await.map_err(|error| Error {
            file: None,
            line: None,
            message: format!("cannot read the cluster file: {error}"),
        })
    }

    fn take(&self, content: &Content, loaded: &mut Option<Content>) {
        if loaded.as_ref() == Some(content) {
            return;
        }
        *loaded = Some(content.clone());
        let parsed = content.clone().and_then(|bytes| ClusterFile::parse(&decode_text(&bytes)?));
        let parsed = parsed.map_err(|error| Error { file: Some(self.path.clone()), ..error });
        self.refusal.send_replace(parsed.as_ref().err().cloned());
        match parsed {
            Ok(file) => self.adopt(file),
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
