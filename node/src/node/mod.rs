//! Puts the parts of the cache together, and changes them as one.

mod assignments;
mod stand_in;

use std::{
    io,
    path::Path,
    sync::{Arc, Weak},
    time::Duration,
};

use anyhow::Context;
use arc_swap::ArcSwap;
use enroute_object::Selector;
use enroute_proto::{EncodingRates, TranscodeTime};

pub(crate) use assignments::{Assignments, Held, PlannedCopy};

use crate::{
    body::{arena, unstored},
    derive::Deriver,
    disk::Disk,
    fill::Fills,
    request::Responder,
    settings::Settings,
    store::Store,
    upstream::Upstream,
};

/// How long hits may go unreported to the policy while nothing new is stored.
const UPKEEP_INTERVAL: Duration = Duration::from_secs(5);

pub(crate) struct Node {
    pub(crate) responder: Responder,
    pub(crate) store: Arc<Store>,
    settings: Arc<ArcSwap<Settings>>,
    fills: Arc<Fills>,
    deriver: Arc<Deriver>,
    upstream: Arc<dyn Upstream>,
}

/// Counters run from the node's start.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Stats {
    pub(crate) capacity_bytes: u64,
    pub(crate) used_bytes: u64,
    pub(crate) assigned_bytes: u64,
    pub(crate) arena_bytes: u64,
    pub(crate) unstored_bytes: u64,
    pub(crate) copies: u64,
    pub(crate) evictions: u64,
    pub(crate) disk_used_bytes: u64,
    pub(crate) disk_capacity_bytes: u64,
    pub(crate) fills_running: u64,
    pub(crate) fills_waiting: u64,
    pub(crate) fill_followers: u64,
    pub(crate) source_bytes: u64,
    pub(crate) transcodes: u64,
    pub(crate) transcode_micros: u64,
    pub(crate) transcodes_waiting: u64,
    pub(crate) original_decodes: u64,
    pub(crate) purges: u64,
}

impl Node {
    /// Opens the disk tier, if there is one. Must be called in a runtime.
    pub(crate) fn new(
        settings: Settings,
        upstream: Arc<dyn Upstream>,
        data_dir: Option<&Path>,
    ) -> anyhow::Result<Arc<Self>> {
        let disk = open_disk(&settings, data_dir)?;
        let settings = Arc::new(settings);
        let store = Arc::new(Store::new(&settings, disk));
        tokio::spawn(keep_up(Arc::downgrade(&store)));
        let (settings, deriver) = (Arc::new(ArcSwap::new(settings)), Arc::<Deriver>::default());
        let fills = Arc::new(Fills::new(store.clone(), deriver.clone(), upstream.clone()));
        let responder = Responder {
            settings: settings.clone(),
            store: store.clone(),
            fills: fills.clone(),
            upstream: upstream.clone(),
        };
        Ok(Arc::new(Self { responder, store, settings, fills, deriver, upstream }))
    }

    pub(crate) fn assignments(&self) -> Assignments<'_> {
        self.assignments_under(self.settings())
    }

    pub(crate) fn assignments_under(&self, settings: Arc<Settings>) -> Assignments<'_> {
        Assignments { settings, store: &self.store, fills: &self.fills, upstream: &*self.upstream }
    }

    pub(crate) fn settings(&self) -> Arc<Settings> {
        self.settings.load_full()
    }

    /// Requests under way keep the settings that they began with. The cache stays warm.
    pub(crate) fn reconfigure(&self, mut settings: Settings) {
        let before = self.settings();
        if before.versions == settings.versions
            && before.config.versions == settings.config.versions
        {
            settings.costs = Arc::clone(&before.costs);
        }
        let path =
            |settings: &Settings| settings.config.disk.as_ref().map(|disk| disk.path.clone());
        if path(&before) != path(&settings) {
            tracing::warn!("a disk tier comes, goes or moves only when the node restarts");
        }
        if let (Some(disk), Some(config)) = (&self.store.disk, &settings.config.disk) {
            disk.resize(config.capacity_bytes);
        }
        let orphans = before.watermarks.bearers_lost_by(&settings.watermarks);
        let settings = Arc::new(settings);
        self.store.reconfigure(&settings);
        self.settings.store(settings);
        if !orphans.is_empty() {
            // They could return from disk with their version, past any purge of the watermark.
            let store = Arc::clone(&self.store);
            tokio::spawn(async move { store.purge(orphans).await });
        }
    }

    /// See [`Store::purge`].
    pub(crate) async fn purge(&self, selectors: Vec<Selector>) -> io::Result<Vec<u64>> {
        self.store.purge(selectors).await
    }

    /// Waits until the disk tier has written all that it has taken.
    pub(crate) async fn flush(&self) {
        if let Some(disk) = &self.store.disk {
            disk.flush().await;
        }
    }

    /// With any outcome.
    pub(crate) fn transcodes_ended(&self) -> u64 {
        self.deriver.ended()
    }

    pub(crate) fn transcode_times(&self) -> Vec<TranscodeTime> {
        let settings = self.settings.load();
        settings.costs.transcode_times(&settings.versions)
    }

    pub(crate) fn fitted_rates(&self) -> Vec<EncodingRates> {
        self.settings.load().costs.fitted_rates()
    }

    pub(crate) fn stats(&self) -> Stats {
        let config = &self.settings.load().config;
        let usage = self.store.memory.usage();
        let activity = self.deriver.activity();
        Stats {
            capacity_bytes: config.capacity_bytes,
            used_bytes: usage.used_bytes(),
            assigned_bytes: usage.pinned_bytes,
            arena_bytes: arena::resident_bytes(),
            unstored_bytes: unstored::bytes(),
            copies: usage.copies,
            evictions: usage.evictions,
            disk_used_bytes: self.store.disk.as_ref().map_or(0, Disk::used),
            disk_capacity_bytes: config.disk.as_ref().map_or(0, |disk| disk.capacity_bytes),
            fills_running: self.fills.running(),
            fills_waiting: self.store.memory.arriving.waiting()
                + self.store.memory.overdraft.waiting()
                + self.deriver.sources.waiting(),
            source_bytes: self.deriver.sources.used(),
            fill_followers: self.fills.followers(),
            transcodes: activity.transcodes,
            transcode_micros: activity.micros,
            transcodes_waiting: activity.waiting,
            original_decodes: activity.original_decodes,
            purges: self.store.fences.purges(),
        }
    }
}

fn open_disk(settings: &Settings, data_dir: Option<&Path>) -> anyhow::Result<Option<Disk>> {
    let Some(config) = &settings.config.disk else { return Ok(None) };
    let path = match config.path.as_str() {
        "" => data_dir.context("the disk tier needs a `path`, or --data-dir")?.join("cache"),
        path => path.into(),
    };
    Disk::open(&path, config.capacity_bytes, settings.policy).map(Some)
}

async fn keep_up(store: Weak<Store>) {
    loop {
        tokio::time::sleep(UPKEEP_INTERVAL).await;
        let Some(store) = store.upgrade() else { return };
        let _ = tokio::task::spawn_blocking(move || {
            store.memory.report_hits();
            store.memory.compact();
        })
        .await;
    }
}
