//! Notices changes to a cluster file on disk.

use std::{
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use crate::{ClusterFile, Error, decode_text, error::Fault};

type Content = Result<Vec<u8>, Error>;

/// Call [`look`](Self::look) at each [`INTERVAL`](Self::INTERVAL). Both calls block, and give `None`
/// for what they have given before.
///
/// It compares contents, which works on every file system and through swapped symbolic links.
pub struct Watcher {
    path: PathBuf,
    seen: Option<Content>,
    parsed: Option<Content>,
}

impl Watcher {
    pub const INTERVAL: Duration = Duration::from_millis(250);

    pub fn new(path: &Path) -> Self {
        Self { path: path.into(), seen: None, parsed: None }
    }

    /// The file, once it has stayed the same since the last look: half of a file that is being
    /// written may well be valid.
    pub fn look(&mut self) -> Option<Result<ClusterFile, Error>> {
        let content = read(&self.path);
        let has_settled = self.seen.replace(content.clone()).is_some_and(|last| last == content);
        has_settled.then(|| self.take(content))?
    }

    /// The file as it is now.
    pub fn reload(&mut self) -> Option<Result<ClusterFile, Error>> {
        self.take(read(&self.path))
    }

    fn take(&mut self, content: Content) -> Option<Result<ClusterFile, Error>> {
        let is_new = self.parsed.replace(content.clone()).is_none_or(|last| last != content);
        is_new.then(|| parse(content, &self.path))
    }
}

pub(crate) fn read(path: &Path) -> Content {
    fs::read(path)
        .map_err(|e| Fault::missing(&format!("cannot read the cluster file: {e}")).locate(""))
}

pub(crate) fn parse(content: Content, path: &Path) -> Result<ClusterFile, Error> {
    let parsed = content.and_then(|bytes| ClusterFile::parse(&decode_text(&bytes)?));
    parsed.map_err(|error| Error { file: Some(path.into()), ..error })
}
