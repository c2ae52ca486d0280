//! How copies move between memory and disk. Whatever is fetched is offered to both, and each tier's
//! policy decides for itself.

use std::sync::Arc;

use enroute_object::{Key, KeyRef};
use http::HeaderMap;

use super::{CachedCopy, Fence, Payload, Store, Terms};
use crate::{
    body::Buffer,
    disk::{self, Entry, OriginVersion, Valid},
    failure::Failure,
    rules::Stored,
    settings::VersionId,
};

/// A larger body on disk is sent from its file, which costs no more than sending it from memory.
const PROMOTED_BYTES: u64 = 128 << 10;

impl Store {
    /// Offers a whole copy to both tiers, unless a purge has overtaken the work that `begun` it.
    /// The result is memory's; the disk takes its time.
    pub(crate) fn keep(
        &self,
        key: &Key,
        copy: &CachedCopy,
        terms: Terms,
        begun: Fence,
    ) -> Result<(), Failure> {
        if let Some(disk) = &self.disk {
            let entry = self.entry(key, copy.version, &copy.head, copy.cost_ms.into());
            let valid = self.valid(key, &copy.head, begun);
            let _ = match &copy.payload {
                Payload::Memory(content) => disk.put(entry, content.bytes(), valid),
                Payload::Disk(_) => disk.refresh(entry, valid),
                Payload::Arriving(_) => false,
            };
        }
        match copy.payload {
            Payload::Memory(_) => self.insert(key.borrowed(), copy, terms, begun),
            _ => Err(Failure::NoRoom),
        }
    }

    /// Writes a copy to disk even if the queue had no room for it, and waits for that.
    pub(crate) async fn keep_on_disk(&self, key: &Key, copy: &CachedCopy, begun: Fence) {
        let Payload::Memory(content) = &copy.payload else { return };
        let (length, cost_ms) = (copy.payload.length(), copy.cost_ms.into());
        if !self.is_on_disk(key.borrowed(), copy.version)
            && let Some(mut writer) =
                self.disk_writer(key, copy.version, &copy.head, length, cost_ms)
            && writer.write(content.bytes()).await.is_ok()
        {
            let _ = writer.commit(self.valid(key, &copy.head, begun));
        }
    }

    /// For a body that goes to disk piece by piece.
    pub(crate) fn disk_writer(
        &self,
        key: &Key,
        version: VersionId,
        head: &Stored,
        length: Option<u64>,
        cost_ms: f64,
    ) -> Option<disk::Writer> {
        self.disk.as_ref()?.writer(self.entry(key, version, head, cost_ms), length)
    }

    /// The fence check that the disk makes when an entry is about to become visible.
    pub(crate) fn valid(&self, key: &Key, head: &Stored, begun: Fence) -> Valid {
        let (fences, key, head) = (Arc::clone(&self.fences), key.clone(), head.clone());
        Box::new(move || !fences.overtook(begun, key.borrowed(), &head))
    }

    pub(crate) fn on_disk(&self, key: KeyRef<'_>, version: VersionId) -> Option<disk::Held> {
        self.disk.as_ref()?.held(key, version)
    }

    pub(crate) fn is_on_disk(&self, key: KeyRef<'_>, version: VersionId) -> bool {
        self.on_disk(key, version).is_some()
    }

    /// The copy on disk that answers `request`. A small one is offered to memory on the way.
    pub(crate) async fn load(
        &self,
        key: &Key,
        version: VersionId,
        request: &HeaderMap,
        terms: Terms,
    ) -> Option<Arc<CachedCopy>> {
        let begun = self.fences.now();
        let found = self.disk.as_ref()?.find(key.borrowed(), version, request).await?;
        let (head, cost_ms) = (Stored::clone(&found.head), found.cost_ms);
        if found.length > PROMOTED_BYTES {
            let payload = Payload::Disk(Box::new(found));
            return Some(Arc::new(CachedCopy::new(version, head, payload, cost_ms)));
        }
        let payload = Payload::Memory(Buffer::copy_of(&found.bytes().await.ok()?).into());
        let copy = Arc::new(CachedCopy::new(version, head, payload, cost_ms));
        let has_newer = self.copies(key.borrowed()).is_some_and(|copies| {
            copies.slots().any(|slot| {
                let held = &slot.copy;
                held.head.matches(request) && (held.version == version || held.supersedes(&copy))
            })
        });
        if has_newer {
            return None;
        }
        let _ = self.insert(key.borrowed(), &copy, terms, begun);
        Some(copy)
    }

    fn entry(&self, key: &Key, version: VersionId, head: &Stored, cost_ms: f64) -> Entry {
        let version = OriginVersion::new(key.origin(), version);
        Entry { object: Arc::clone(key.name()), version, head: head.clone(), cost_ms }
    }
}
