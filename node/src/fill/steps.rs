//! The steps of one fill: derive the version from what is held, or ask another node, or the origin.

use std::sync::Arc;

use enroute_placement::policy::{Source, choose_source};
use futures_util::future::BoxFuture;

use super::{
    copy_request::{Access, CopyRequest, Purpose},
    fetch::{Fetch, Produced, Supplier},
    job::{Job, Start},
    reply::{Reply, Trail},
};
use crate::{
    caching::{CacheStatus, Detail, Stored, Time},
    derive::{Derivation, Derived, Deriver, Nearest, Task, nearest_source, renewed},
    failure::Failure,
    message::Message,
    settings::VersionId,
    store::CachedCopy,
    upstream::{PlannedWay, Upstream},
};

/// Where a fill gets the version that it derives from.
pub(super) trait Sources: Sync {
    /// As for any request; or, given a `start`, by a fill of its own that begins so.
    fn source(
        &self,
        request: Arc<CopyRequest>,
        start: Option<Start>,
    ) -> BoxFuture<'_, Result<Reply, Failure>>;
}

#[derive(Clone, Copy)]
struct Steps<'a> {
    job: &'a Job,
    request: &'a CopyRequest,
    derivation: Derivation<'a>,
    deriver: &'a Deriver,
    upstream: &'a dyn Upstream,
    sources: &'a dyn Sources,
}

/// Gets the job's copy as far as its head.
pub(super) async fn produce(
    job: &Job,
    deriver: &Deriver,
    upstream: &dyn Upstream,
    sources: &dyn Sources,
) -> Result<Produced, Failure> {
    let request = &*job.request;
    let derivation = Derivation {
        settings: &request.settings,
        key: &request.key,
        version: &request.version,
        headers: &request.headers,
        as_source: request.needs_source_quality(),
        can_use: &|head: &Stored| request.can_use(head, Time::now()),
    };
    Steps { job, request, derivation, deriver, upstream, sources }.run().await
}

impl Steps<'_> {
    async fn run(&self) -> Result<Produced, Failure> {
        if let Some(reply) = self.look_again().await {
            return Ok(reply.into());
        }
        self.deriver.check_recent_failures(self.derivation, &self.job.store.fences)?;
        let Some(source) = nearest_source(&self.job.store, self.derivation).await else {
            return self.fetch().await;
        };
        // Whichever of deriving and fetching is tried first, the other stands in if it fails.
        if self.prefers(&source) {
            match Box::pin(self.derive_here(source)).await {
                Ok(Some(reply)) => Ok(reply.into()),
                Ok(None) => self.fetch().await,
                Err(Failure::Overloaded(_)) if self.has_peers() => self.fetch().await,
                Err(failure) => Err(failure),
            }
        } else {
            let fetched = self.fetch().await;
            let is_sound = |it: &Produced| !it.reply.message.head().status().is_server_error();
            if fetched.as_ref().is_ok_and(is_sound) {
                return fetched;
            }
            let derived = Box::pin(self.derive_here(source)).await;
            derived.ok().flatten().map_or(fetched, |reply| Ok(reply.into()))
        }
    }

    /// Another fill may have ended between the request's look and this one's start. And a stale
    /// derived copy is as fresh as any other copy of its revision.
    async fn look_again(&self) -> Option<Reply> {
        let (request, now) = (self.request, Time::now());
        let renewed = {
            let copies = self.job.store.memory.copies(request.key.borrowed())?;
            let is_usable = |copy: &CachedCopy| request.can_use(&copy.head, now);
            if let Some(slot) = request.find(&copies).filter(|slot| is_usable(&slot.copy)) {
                return Some(Reply::local(slot.copy.share(), CacheStatus::Hit));
            }
            let held = self.job.start.held.as_ref().filter(|held| held.revision.is_some())?;
            let mut others = copies.slots().map(|slot| &slot.copy);
            let witness = others.find(|copy| copy.revision == held.revision && is_usable(copy))?;
            let head = renewed(held, &witness.head)?;
            Arc::new(CachedCopy::new(held.version, head, held.payload.clone(), held.cost_ms.into()))
        };
        self.job.keep(&renewed, None).await;
        Some(Reply::local(renewed, CacheStatus::Hit))
    }

    /// Whether to derive rather than ask: by the plan where it has a say, else by measured costs.
    fn prefers(&self, source: &Nearest) -> bool {
        let (request, costs) = (self.request, &self.request.settings.costs);
        let way = match request.purpose {
            _ if request.access == Access::HeldOnly => PlannedWay::Derive,
            Purpose::Assignment | Purpose::UpdateBelow => PlannedWay::Derive,
            Purpose::Update => PlannedWay::Ask,
            Purpose::Client | Purpose::AssignmentBelow | Purpose::Source { .. } => {
                self.upstream.planned_way(request.key.name(), &request.version.name)
            }
        };
        match way {
            PlannedWay::Ask => false,
            PlannedWay::Derive => true,
            PlannedWay::Unplanned => {
                let upstream_ms =
                    costs.upstream_ms(request.version.position).filter(|_| !source.is_planned);
                let sources = [source.version].into_iter().collect();
                choose_source(&costs.transcode(), sources, request.version.position, upstream_ms)
                    != Source::Upstream
            }
        }
    }

    /// `None` if the source turns out to be no image, and cannot stand in.
    async fn derive_here(&self, source: Nearest) -> Result<Option<Reply>, Failure> {
        self.derive(source.version, Reply::local(source.copy, CacheStatus::Hit)).await
    }

    async fn fetch(&self) -> Result<Produced, Failure> {
        if self.request.access == Access::HeldOnly {
            return Err(Failure::NotHeld);
        }
        let Self { job, upstream, deriver, .. } = *self;
        let fetch = |from| Fetch { job, upstream, sources: &deriver.sources, from };
        if self.has_peers()
            && let Some(produced) = fetch(Supplier::Peers).run().await?
        {
            return Ok(produced);
        }
        if !self.request.version.is_at_origin() {
            return Box::pin(self.derive_from_origin()).await.map(Produced::from);
        }
        fetch(Supplier::Origin).run().await?.ok_or(Failure::Internal("the origin was not asked"))
    }

    fn has_peers(&self) -> bool {
        self.upstream.has_peers(self.request.key.name(), &self.request.version.name)
    }

    /// Derives from the nearest version that the origin holds, or else from the original.
    async fn derive_from_origin(&self) -> Result<Reply, Failure> {
        let CopyRequest { settings, version, .. } = self.request;
        if let Source::Derive { from: from @ 1.., .. } = choose_source(
            &settings.costs.transcode(),
            settings.versions.at_origin(),
            version.position,
            None,
        ) {
            let source = self
                .sources
                .source(self.request.for_source(&settings.versions[from]), None)
                .await?;
            if let Some(reply) = self.derive(from, source).await? {
                return Ok(reply);
            }
        }
        let original = self.original().await?;
        let wanted = self.request.version.id;
        if matches!(&original.message, Message::Copy(copy) if copy.version == wanted) {
            return Ok(original);
        }
        self.derive(0, original).await?.ok_or(Failure::Internal("the original did not stand in"))
    }

    /// The original; or, if that is no longer held but the origin confirms it, the derived copy.
    async fn original(&self) -> Result<Reply, Failure> {
        let (Job { store, start, .. }, request) =
            (self.job, self.request.for_source(self.request.settings.versions.original()));
        let key = request.key.borrowed();
        let is_held = store.is_on_disk(key, VersionId::ORIGINAL)
            || store.memory.copies(key).is_some_and(|copies| request.find(&copies).is_some());
        let is_derived = start.held.as_ref().is_some_and(|held| held.lineage.is_some());
        self.sources.source(request, (is_derived && !is_held).then(|| start.clone())).await
    }

    async fn derive(&self, from: usize, source: Reply) -> Result<Option<Reply>, Failure> {
        let (Self { job, request, .. }, Reply { message, mut trail }) = (*self, source);
        let was_fetched = matches!(trail.status, CacheStatus::Forwarded(_, Detail::None));
        let source_bytes = message.length().filter(|_| was_fetched).unwrap_or(0);
        let (earlier, shared_since) =
            (job.start.held.as_deref(), trail.keep.ok().map(|()| job.start.begun));
        let task = Task { wanted: self.derivation, from, earlier, shared_since };
        let derived = self.deriver.derive(task, message, trail.reserved.take()).await?;
        let (head, payload, transcoded) = match derived {
            Derived::Transcoded(head, payload) => (head, payload, true),
            Derived::Unchanged(head, payload) => (head, payload, false),
            Derived::AsIs(_) if from > 0 || request.version.is_at_origin() => return Ok(None),
            Derived::AsIs(message) => return Ok(Some(Reply { message, trail })),
        };
        let (version, is_local) = (request.version.id, trail.status == CacheStatus::Hit);
        let cost_ms = match earlier {
            Some(earlier) if !transcoded => earlier.cost_ms.into(),
            _ if is_local => request
                .settings
                .costs
                .upstream_ms(request.version.position)
                .unwrap_or(job.elapsed_ms()),
            _ => job.measure(version),
        };
        let copy = Arc::new(CachedCopy::new(version, head, payload, cost_ms));
        match trail.keep {
            Ok(()) => drop(job.keep(&copy, is_local.then_some(from)).await),
            Err(why) => job.give_up_held(why, copy.head.status()),
        }
        let status = match trail.status {
            CacheStatus::Forwarded(_, detail) if transcoded && detail != Detail::StaleOnError => {
                CacheStatus::Forwarded(job.start.why, Detail::Transcoded)
            }
            CacheStatus::Forwarded(_, detail) => CacheStatus::Forwarded(job.start.why, detail),
            _ if transcoded => CacheStatus::Transcoded,
            _ => CacheStatus::Hit,
        };
        let trail = Trail { status, source_bytes, ..trail };
        Ok(Some(Reply { message: Message::Copy(copy), trail }))
    }
}
