//! The shape of the disk tier, with no way to open one.

use std::{io, ops::Range, path::Path, sync::Arc};

use bytes::Bytes;
use enroute_placement::policy::PolicyKind;
use enroute_proto::selector::Kind as Selector;

use crate::{
    body::Body,
    rules::{Stored, Time},
};

pub(crate) type Valid = Box<dyn Fn() -> bool + Send + Sync>;
pub(crate) struct Entry {
    pub(crate) object: Arc<str>,
    pub(crate) version: u64,
    pub(crate) head: Stored,
    pub(crate) cost_ms: f64,
}
pub(crate) struct Held {
    pub(crate) length: u64,
    pub(crate) received: Time,
    pub(crate) fresh_until: Time,
}
#[derive(Clone)]
pub(crate) struct Found {
    pub(crate) head: Arc<Stored>,
    pub(crate) length: u64,
    pub(crate) cost_ms: f64,
}
#[derive(Clone)]
pub(crate) struct Tail;
pub(crate) struct Writer;
pub(crate) struct Disk;

impl Disk {
    pub(crate) fn open(_: &Path, _: u64, _: PolicyKind) -> anyhow::Result<Self> {
        anyhow::bail!("this build has no disk tier")
    }
    pub(crate) fn held(&self, _: &str, _: u64) -> Option<Held> {
        None
    }
    pub(crate) async fn find(&self, _: &str, _: u64, _: &http::HeaderMap) -> Option<Found> {
        None
    }
    pub(crate) fn put(&self, _: Entry, _: Bytes, _: Valid) -> bool {
        false
    }
    pub(crate) fn writer(&self, _: Entry, _: Option<u64>) -> Option<Writer> {
        None
    }
    pub(crate) fn refresh(&self, _: Entry, _: Valid) -> bool {
        false
    }
    pub(crate) fn remove(&self, _: &str, _: u64) {}
    pub(crate) fn touch(&self, _: &str, _: u64, _: u32) {}
    pub(crate) fn pin(&self, _: &str, _: u64, _: bool) {}
    pub(crate) async fn purge(&self, _: &[Selector]) -> io::Result<()> {
        Ok(())
    }
    pub(crate) async fn flush(&self) {}
    pub(crate) fn resize(&self, _: u64) {}
    pub(crate) fn used(&self) -> u64 {
        0
    }
}
impl Found {
    pub(crate) fn body(&self, _: Range<u64>) -> Body {
        Body::empty()
    }
    pub(crate) async fn bytes(&self) -> io::Result<Bytes> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
impl Writer {
    pub(crate) fn tail(&self) -> Tail {
        Tail
    }
    pub(crate) async fn write(&mut self, _: Bytes) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
    pub(crate) fn commit(self, _: Valid) -> io::Result<bool> {
        Ok(false)
    }
}
impl Tail {
    pub(crate) async fn read(&self, _: u64, _: usize) -> io::Result<Bytes> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
