//! The copies that a node holds. [`Store`] does what concerns both tiers: whatever is fetched is
//! offered to memory and to the disk, and each one's policy decides for itself.

pub(crate) mod arrival;
mod copy;
mod demand;
mod fences;
mod memory;
mod observation;
mod pin;
#[cfg(test)]
mod tests;

use std::{collections::HashSet, io, sync::Arc};

use enroute_object::{Findings, Key, KeyRef, Selector};
use enroute_proto::ObjectReport;
use http::HeaderMap;

pub(crate) use copy::{CachedCopy, Payload, may_be_picture, revision_of};
pub(crate) use demand::{Demand, Sampled};
pub(crate) use fences::{Fence, Fences};
pub(crate) use memory::{Copies, Memory, PinKind, PolicyHints, Slot};
pub(crate) use observation::{Observation, Unfit};
pub(crate) use pin::Pin;

use crate::{
    body::Buffer,
    caching::Stored,
    disk::{self, Disk, Entry, FenceCheck, OriginVersion, Removed},
    failure::Failure,
    settings::{Settings, Version, VersionId},
};

/// A larger body on disk is sent from its file, which costs no more than sending it from memory.
const PROMOTED_BYTES: u64 = 128 << 10;

pub(crate) struct Store {
    pub(crate) memory: Memory,
    pub(crate) disk: Option<Disk>,
    pub(crate) fences: Arc<Fences>,
    pub(crate) demand: Arc<Demand>,
}

impl Store {
    pub(crate) fn new(settings: &Arc<Settings>, disk: Option<Disk>) -> Self {
        let (fences, demand) = (Arc::default(), Arc::default());
        let memory = Memory::new(settings, Arc::clone(&fences), Arc::clone(&demand), disk.clone());
        Self { memory, disk, fences, demand }
    }

    /// Keeps in memory the copies that still fit, and whose origin and version are still the same.
    /// On disk, nothing asks for the others any more, and so the policy evicts them.
    pub(crate) fn reconfigure(&self, settings: &Arc<Settings>) {
        let origins = |settings: &Settings| -> HashSet<_> {
            settings.origins.iter().map(|origin| (origin.names_prefix(), origin.id)).collect()
        };
        let changed = &origins(&self.memory.settings()) ^ &origins(settings);
        let selectors: Vec<_> = changed.iter().map(|(names, _)| Selector::prefix(names)).collect();
        if !selectors.is_empty() {
            let _under_way = self.fences.begin(&selectors);
            self.memory.sweep(&selectors);
        }
        self.memory.reconfigure(settings);
    }

    /// Offers a whole copy to both tiers, unless a purge has overtaken the work that `begun` it.
    /// The result is memory's; the disk takes its time.
    pub(crate) fn keep(
        &self,
        key: &Key,
        copy: &CachedCopy,
        hints: PolicyHints,
        begun: Fence,
    ) -> Result<(), Failure> {
        if let Some(disk) = &self.disk {
            let entry = entry(key, copy.version, &copy.head, copy.cost_ms.into());
            let entry = Entry { on_probation: hints.on_probation, ..entry };
            let check = self.fence_check(key, &copy.head, begun);
            let _ = match &copy.payload {
                Payload::Memory(content) => disk.put(entry, content.bytes(), check),
                Payload::Disk(_) => disk.refresh(entry, check),
                Payload::Arriving(_) => false,
            };
        }
        match copy.payload {
            Payload::Memory(_) => self.memory.insert(key.borrowed(), copy, hints, begun),
            _ => Err(Failure::NoRoom),
        }
    }

    /// Whether either tier would keep a body of this length, were it fetched. Asking counts as a
    /// request for it.
    pub(crate) fn wants(
        &self,
        key: &Key,
        version: VersionId,
        head: &Stored,
        length: u64,
        cost_ms: f64,
    ) -> bool {
        let on_disk = |disk: &Disk| disk.wants(&entry(key, version, head, cost_ms), length);
        let copy =
            CachedCopy::new(version, head.clone(), Payload::Memory(Default::default()), cost_ms);
        self.memory.wants(key.borrowed(), &copy, length) || self.disk.as_ref().is_some_and(on_disk)
    }

    /// Whether each tier is over half full, so that a large newcomer may well be refused.
    pub(crate) fn is_crowded(&self, settings: &Settings) -> bool {
        let disk = self.disk.as_ref().zip(settings.config.disk.as_ref());
        self.memory.usage().used_bytes() > settings.config.capacity_bytes / 2
            && disk.is_none_or(|(disk, config)| disk.used() > config.capacity_bytes / 2)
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
            let _ = writer.commit(self.fence_check(key, &copy.head, begun));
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
        self.disk.as_ref()?.writer(entry(key, version, head, cost_ms), length)
    }

    pub(crate) fn fence_check(&self, key: &Key, head: &Stored, begun: Fence) -> FenceCheck {
        let (fences, key, head) = (Arc::clone(&self.fences), key.clone(), head.clone());
        Box::new(move || !fences.overtook(begun, key.borrowed(), &head))
    }

    pub(crate) fn is_on_disk(&self, key: KeyRef<'_>, version: VersionId) -> bool {
        self.disk.as_ref().is_some_and(|disk| disk.held(key, version, |_, _| true).is_some())
    }

    pub(crate) fn holds(&self, key: KeyRef<'_>, version: VersionId) -> bool {
        self.memory.copies(key).is_some_and(|copies| copies.has(version))
            || self.is_on_disk(key, version)
    }

    /// What the copies in memory have found in a `revision` of the original, for making `wanted`.
    pub(crate) fn findings(&self, key: KeyRef<'_>, revision: u64, wanted: &Version) -> Findings {
        let copies = self.memory.copies(key);
        let slots = copies.iter().flat_map(Copies::slots);
        let lenders = slots.filter(|slot| slot.copy.revision == Some(revision));
        let lent = lenders.filter_map(|slot| slot.copy.facts().lineage);
        lent.fold(Findings::default(), |all, lineage| all.with(lineage.findings, wanted.trim()))
    }

    /// The copy on disk that answers `request`. A small one is offered to memory on the way.
    pub(crate) async fn load(
        &self,
        key: KeyRef<'_>,
        version: VersionId,
        request: &HeaderMap,
        hints: PolicyHints,
    ) -> Option<Arc<CachedCopy>> {
        let begun = self.fences.now();
        let found = self.disk.as_ref()?.find(key, version, request).await?;
        let (head, cost_ms) = (Stored::clone(&found.head), found.cost_ms);
        if found.length > PROMOTED_BYTES {
            let payload = Payload::Disk(Box::new(found));
            return Some(Arc::new(CachedCopy::new(version, head, payload, cost_ms)));
        }
        let payload = Payload::Memory(Buffer::copy_of(&found.bytes().await.ok()?).into());
        let copy = Arc::new(CachedCopy::new(version, head, payload, cost_ms));
        let has_newer = self.memory.copies(key).is_some_and(|copies| {
            copies.slots().any(|slot| {
                let held = &slot.copy;
                held.head.matches(request) && (held.version == version || held.supersedes(&copy))
            })
        });
        if has_newer {
            return None;
        }
        let _ = self.memory.insert(key, &copy, hints, begun);
        Some(copy)
    }

    /// Drops a copy from both tiers: upstream has replaced it by something that cannot be kept.
    pub(crate) fn discard(&self, key: KeyRef<'_>, copy: &CachedCopy) {
        self.memory.forget(key, copy);
        if let Some(disk) = &self.disk {
            disk.remove(key, copy.version);
        }
    }

    /// Removes every version and variant of what `selectors` select or what bears that as a watermark, and says how many copies each
    /// one removed. On return, nothing from before is served or stored any more. The error is the
    /// disk's, when it cannot promise that for the time after a crash.
    pub(crate) async fn purge(
        self: &Arc<Self>,
        mut selectors: Vec<Selector>,
    ) -> io::Result<Vec<u64>> {
        let (settings, asked) = (self.memory.settings(), selectors.len());
        let bearers = |at| settings.watermarks.bearers(&selectors[at]).map(move |it| (at, it));
        let (causes, mut wider): (Vec<_>, Vec<_>) = (0..asked).flat_map(bearers).unzip();
        selectors.append(&mut wider);
        let (store, selectors) = (Arc::clone(self), Arc::<[Selector]>::from(selectors));
        // A task of its own, so that a caller that goes away leaves no purge half done.
        let task = tokio::spawn(async move {
            let _under_way = store.fences.begin(&selectors);
            let (sweeping, all) = (Arc::clone(&store), Arc::clone(&selectors));
            let sweep = move || sweeping.memory.sweep(&all);
            let mut removed = match *selectors {
                // Every POST makes one of these, and it selects too little to be worth a thread.
                [Selector::Literal(_)] => sweep(),
                _ => tokio::task::spawn_blocking(sweep).await?,
            };
            if let Some(disk) = &store.disk {
                removed.append(&mut disk.purge(&selectors).await?);
            }
            let mut counts = Removed::count(removed, selectors.len());
            for (cause, count) in causes.into_iter().zip(counts.split_off(asked)) {
                counts[cause] += count;
            }
            Ok(counts)
        });
        task.await?
    }

    /// The demand since the last call, taken a shard at a time as it is read.
    pub(crate) fn take_demand(&self) -> impl Iterator<Item = ObjectReport> + Send {
        self.memory.report_hits();
        let settings = self.memory.settings();
        self.demand.take().map(move |(object, mut record)| {
            // A body that was still arriving when it was counted has shown more by now.
            let copies = settings.key_of(&object).and_then(|key| self.memory.copies(key));
            copies.iter().flat_map(Copies::slots).for_each(|slot| record.learn_from(&slot.copy));
            record.into_report(object.into(), &settings.versions)
        })
    }
}

fn entry(key: &Key, version: VersionId, head: &Stored, cost_ms: f64) -> Entry {
    let version = OriginVersion::new(key.origin(), version);
    Entry {
        object: Arc::clone(key.name()),
        version,
        head: head.clone(),
        cost_ms,
        on_probation: false,
    }
}
