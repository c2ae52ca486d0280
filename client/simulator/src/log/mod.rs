//! Streams requests out of access logs as people have them.
//!
//! `text` undoes compression and encoding, `lines` cuts that up, `format` tells the kind of log and
//! splits each line into fields, and `mapping` turns those into a request to a node of one cluster.

mod cells;
mod clock;
mod common;
mod fields;
mod format;
mod json;
mod layout;
mod lines;
mod mapping;
mod naming;
mod repertoire;
mod summary;
mod table;
mod target;
#[cfg(test)]
mod tests;
mod text;
mod time;
mod values;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, bail};

use fields::Fields;
use format::Format;
pub use layout::{Layout, VersionMix};
use lines::Lines;
use mapping::Mapper;
pub(crate) use mapping::object_id;
pub(crate) use naming::Naming;
pub(crate) use repertoire::Repertoire;
pub use summary::Summary;

/// What a logged request does to the caches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// GET or HEAD.
    Read,
    /// PURGE, or an unsafe method that did not fail: the object has a new revision.
    Update,
}

/// One line of a log. Its path is [`Reader::path`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Request {
    /// Since the first request. It never steps back, and no pause is longer than an hour. `None`
    /// until the log has given a time.
    pub time: Option<Duration>,
    pub action: Action,
    /// A hash of the path, the same in every run.
    pub object: u64,
    /// Whether the object may have versions, by its name or by what was asked of it.
    pub is_image: bool,
    /// An index into [`Layout::versions`].
    pub version: usize,
    /// Where it entered: an index into [`Layout::nodes`].
    pub node: usize,
    /// `None` where the log does not give a whole body's size, as for a 304.
    pub bytes: Option<u64>,
    pub version_from: VersionFrom,
    /// In pixels.
    pub original_width: Option<u32>,
}

/// How a request came by its version, which hints at whose size its `bytes` are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VersionFrom {
    Column,
    /// `?as=` or `?w=` in the path.
    Query,
    /// The [`VersionMix`], or the original for want of one.
    Assumed,
}

/// Reads one log, in constant memory.
pub struct Reader {
    name: String,
    lines: Lines,
    format: Format,
    mapper: Mapper,
    summary: Summary,
}

impl Reader {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: &Path, layout: Layout) -> anyhow::Result<Self> {
        if path == Path::new("-") {
            return Self::new("standard input", io::stdin(), layout);
        }
        let name = path.display().to_string();
        let file = File::open(path).with_context(|| format!("cannot open the log {name}"))?;
        Self::new(&name, file, layout)
    }

    /// Reads from `input`, which errors call `name`.
    fn new(name: &str, input: impl Read + Send + 'static, layout: Layout) -> anyhow::Result<Self> {
        let mapper = Mapper::new(layout)?;
        let start = || {
            let mut lines = Lines::new(Box::new(input))?;
            let format = Format::detect(&mut lines)?;
            anyhow::Ok((lines, format))
        };
        let (lines, format) = start().with_context(|| format!("cannot read {name}"))?;
        let summary = Summary { format: format.name(), ..Summary::default() };
        Ok(Self { name: name.to_owned(), lines, format, mapper, summary })
    }

    /// With a `naming`, versions have its numbers, and [`path`](Self::path) is the object's name.
    pub(crate) fn naming_by(mut self, naming: Option<Naming>) -> Self {
        self.mapper.naming = naming.map(Box::new);
        self
    }

    /// The naming's versions with the log's recipes, once that has been read.
    pub(crate) fn take_repertoire(&mut self) -> Option<Repertoire> {
        Some(self.mapper.naming.take()?.repertoire)
    }

    /// The next request. Unreadable lines are passed over and counted in the [`Summary`]; a log
    /// that ends without one request is an error.
    #[inline]
    pub fn next_request(&mut self) -> anyhow::Result<Option<Request>> {
        loop {
            let advanced = self.format.advance(&mut self.lines);
            let at = self.lines.number();
            if !advanced.with_context(|| format!("cannot read {} past line {at}", self.name))? {
                return self.end();
            }
            let mut fields = Fields::default();
            let request =
                self.lines.text().and_then(|line| match self.format.split(line, &mut fields)? {
                    true => self.mapper.request(&fields, &mut self.summary),
                    false => Ok(None),
                });
            match request {
                Ok(None) => {}
                Ok(request) => return Ok(request),
                Err(reason) => self.summary.note_unreadable(at, self.lines.start(), reason),
            }
        }
    }

    fn end(&self) -> anyhow::Result<Option<Request>> {
        match &self.summary.first_unreadable {
            _ if self.summary.requests > 0 => Ok(None),
            Some(first) => bail!("{} has no readable request; {first}", self.name),
            None => bail!("{} has no GET or HEAD request", self.name),
        }
    }

    /// The path and query of the request last returned, without the parameter that named its
    /// version, and percent-encoded where a request line needs that.
    pub fn path(&self) -> &str {
        self.mapper.path()
    }

    /// What has been read so far.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }
}
