//! The steps of one fill: derive the version from what is held, or ask another node, or the origin.

use std::{future::pending, sync::Arc, time::Duration};

use futures_util::future::BoxFuture;

use super::{
    copy_request::{Access, CopyRequest, Purpose},
    fetch::{Fetch, Produced, Supplier},
    job::{Job, Start},
    reply::{Reply, Trail},
};
use crate::{
    caching::{CacheStatus, Detail, Stored, Time},
    derive::{
        Deferred, Derivation, Derived, Deriver, Nearest, Reservation, Task, Watermark,
        nearest_source, renewed,
    },
    failure::Failure,
    message::Message,
    settings::{Version, VersionId},
    store::{CachedCopy, Payload},
    upstream::{PlannedWay, Upstream},
};

/// How long a fetched original stays on offer to the fill of its rung.
const HANDOVER: Duration = Duration::from_secs(2);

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
    let is_assigned = || {
        request.version.recipe.is_some()
            && request.settings.versions.may_be_source(&request.version)
            && job.store.memory.is_assigned(request.key.borrowed(), request.version.id)
    };
    let derivation = Derivation {
        settings: &request.settings,
        key: &request.key,
        version: &request.version,
        headers: &request.headers,
        as_source: request.needs_source_quality() || is_assigned(),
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
        let Some(source) = nearest_source(&self.job.store, self.derivation).await? else {
            return self.fetch().await;
        };
        // Whichever of deriving and fetching is tried first, the other stands in if it fails.
        if self.prefers(&source) {
            match Box::pin(self.derive_here(source)).await {
                Ok(Some(reply)) => Ok(reply.into()),
                Ok(None) => self.fetch().await,
                Err(Failure::Overloaded(_) | Failure::NoWorker(_)) if self.has_peers() => {
                    self.fetch().await
                }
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
            let held = self.renewable().filter(|held| held.revision.is_some())?;
            let mut others = copies.slots().map(|slot| &slot.copy);
            let witness = others.find(|copy| copy.revision == held.revision && is_usable(copy))?;
            let head = renewed(held, &witness.head)?;
            Arc::new(CachedCopy::new(held.version, head, held.payload.clone(), held.cost_ms.into()))
        };
        self.job.keep(&renewed, None).await;
        Some(Reply::local(renewed, CacheStatus::Hit))
    }

    /// The stale copy, if an unchanged original shows it to be good. Its watermark may have changed.
    fn renewable(&self) -> Option<&Arc<CachedCopy>> {
        self.job.start.held.as_ref().filter(|_| self.request.version.watermark().is_none())
    }

    /// The version's watermark, if it has one. It comes before the source, whose room it might
    /// otherwise wait for.
    async fn watermark(&self) -> Option<Result<Watermark, Failure>> {
        let path = self.request.version.watermark()?;
        let read = async {
            let request = self.request.for_watermark(path).ok_or(Failure::NoOrigin)?;
            let Reply { message, trail } = self.sources.source(Arc::clone(&request), None).await?;
            let (name, limits) = (request.key.name(), request.settings.limits);
            Watermark::read(name, (message, trail.reserved), &self.deriver.sources, limits).await
        };
        Some(Box::pin(read).await.map_err(|failure| match failure {
            Failure::Overloaded(_) | Failure::NotHeld | Failure::Recipe(..) => failure,
            // Its status is not the picture's.
            _ => Failure::Unreachable(format!("the watermark {path} cannot be had: {failure}")),
        }))
    }

    /// Whether to derive rather than ask: by the plan where it has a say, else by measured costs.
    fn prefers(&self, source: &Nearest) -> bool {
        let (request, costs) = (self.request, &self.request.settings.costs);
        let way = match request.purpose {
            _ if request.access == Access::HeldOnly || request.is_for_rung() => PlannedWay::Derive,
            Purpose::Assignment | Purpose::UpdateBelow => PlannedWay::Derive,
            Purpose::Update => PlannedWay::Ask,
            Purpose::Client | Purpose::AssignmentBelow | Purpose::Source { .. } => {
                self.upstream.planned_way(request.key.name(), &request.version.name)
            }
        };
        match way {
            PlannedWay::Ask => false,
            PlannedWay::Derive => true,
            // Asking the origin would end in deriving from the original, which is never cheaper.
            PlannedWay::Unplanned if request.version.follows_lineage() && !self.has_peers() => true,
            PlannedWay::Unplanned => {
                source.is_planned
                    || costs.upstream_ms(&request.version).is_none_or(|ms| source.ms <= ms)
            }
        }
    }

    /// `None` if the source turns out to be no image, and cannot stand in.
    async fn derive_here(&self, source: Nearest) -> Result<Option<Reply>, Failure> {
        let (from, mark) = (source.copy.version, self.watermark().await);
        self.derive(from, Reply::local(source.copy, CacheStatus::Hit), mark.as_ref()).await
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
        let (CopyRequest { settings, version, .. }, mark) = (self.request, self.watermark().await);
        let listed =
            version.listed_sources().iter().filter_map(|&id| settings.versions.with_id(id));
        let decode_ms = |source: &Version| settings.costs.decode_ms(source.position, None);
        let at_origin = listed.filter(|source| source.is_at_origin());
        let nearest = at_origin.min_by(|a, b| decode_ms(a).total_cmp(&decode_ms(b)));
        if let Some(from) = nearest.filter(|source| !source.is_original()) {
            let source = self.sources.source(self.request.for_source(from), None).await?;
            if let Some(reply) = self.derive(from.id, source, mark.as_ref()).await? {
                return Ok(reply);
            }
        }
        let original = self.original().await?;
        let wanted = self.request.version.id;
        if matches!(&original.message, Message::Copy(copy) if copy.version == wanted) {
            return Ok(original);
        }
        self.derive(VersionId::ORIGINAL, original, mark.as_ref())
            .await?
            .ok_or(Failure::Internal("the original did not stand in"))
    }

    /// The original; or, if that is no longer held but the origin confirms it, the derived copy.
    async fn original(&self) -> Result<Reply, Failure> {
        let (Job { store, start, .. }, request) =
            (self.job, self.request.for_source(self.request.settings.versions.original()));
        let key = request.key.borrowed();
        let is_held = store.is_on_disk(key, VersionId::ORIGINAL)
            || store.memory.copies(key).is_some_and(|copies| request.find(&copies).is_some());
        let is_derived = self.renewable().is_some_and(|held| held.provenance.is_some());
        self.sources.source(request, (is_derived && !is_held).then(|| start.clone())).await
    }

    /// Derives from `source`, or from the rungs below it that are due.
    async fn derive(
        &self,
        mut from: VersionId,
        source: Reply,
        watermark: Option<&Result<Watermark, Failure>>,
    ) -> Result<Option<Reply>, Failure> {
        let (Self { job, request, .. }, Reply { mut message, mut trail }) = (*self, source);
        if matches!(trail.status, CacheStatus::Forwarded(_, Detail::None)) {
            trail.source_bytes = message.length().unwrap_or(0);
        }
        let (earlier, shared_since) =
            (self.renewable().map(Arc::as_ref), trail.keep.ok().map(|()| job.start.begun));
        let (wanted, store, mut reserved) = (self.derivation, &*job.store, trail.reserved.take());
        let mut may_defer = request.version.follows_lineage()
            && !request.is_for_rung()
            && trail.keep.is_ok()
            && request.can_use(message.head(), Time::now());
        // Each rung is narrower than the last, so this ends.
        let (made, transcoded) = loop {
            let task = Task { wanted, from, watermark, store, earlier, shared_since, may_defer };
            match self.deriver.derive(task, message, reserved.take()).await? {
                Derived::Transcoded(head, payload) => break ((head, payload), true),
                Derived::Unchanged(head, payload) => break ((head, payload), false),
                Derived::AsIs(_)
                    if from != VersionId::ORIGINAL || request.version.is_at_origin() =>
                {
                    return Ok(None);
                }
                Derived::AsIs(message) => {
                    return Ok(Some(Reply { message, trail: Trail { source_bytes: 0, ..trail } }));
                }
                Derived::Deferred(Deferred { rung, source, room }) => {
                    let better = Box::pin(self.rung(&rung, room)).await;
                    (from, may_defer) =
                        if better.is_some() { (rung.id, true) } else { (from, false) };
                    message = Message::Copy(better.unwrap_or(source));
                }
            }
        };
        Ok(Some(self.keep(from, made, transcoded, trail).await))
    }

    /// The rung's copy, if it yields the version.
    ///
    /// The room `offered` keeps the original's fill open, so that the rung needs no fetch even if the
    /// store refused the original. It is let go of soon, since the rung may be waiting for that room.
    async fn rung(
        &self,
        rung: &Arc<Version>,
        offered: Option<Arc<Reservation>>,
    ) -> Option<Arc<CachedCopy>> {
        let (store, key) = (&self.job.store, self.request.key.borrowed());
        let offer = async {
            tokio::time::sleep(HANDOVER).await;
            drop(offered);
            pending().await
        };
        let reply = tokio::select! {
            reply = self.sources.source(self.request.for_source(rung), None) => reply,
            never = offer => never,
        };
        let copy = match reply {
            Ok(Reply { message: Message::Copy(copy), trail }) if trail.keep.is_ok() => Some(copy),
            _ => None,
        };
        self.deriver.rungs.settle(self.derivation, rung, store.holds(key, rung.id));
        copy.filter(|copy| {
            let lent = copy.revision.map(|it| store.findings(key, it, &self.request.version));
            let facts = copy.facts().with(lent.unwrap_or_default(), &self.request.version);
            copy.version == rung.id && self.derivation.can_be_made_from(facts)
        })
    }

    /// Offers a derived copy to the store. `trail` is that of the first source.
    async fn keep(
        &self,
        from: VersionId,
        (head, payload): (Stored, Payload),
        transcoded: bool,
        trail: Trail,
    ) -> Reply {
        let Self { job, request, .. } = *self;
        let (version, is_local) = (request.version.id, trail.status == CacheStatus::Hit);
        let cost_ms = match &job.start.held {
            Some(earlier) if !transcoded => earlier.cost_ms.into(),
            _ if is_local => {
                request.settings.costs.upstream_ms(&request.version).unwrap_or(job.elapsed_ms())
            }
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
        Reply { message: Message::Copy(copy), trail: Trail { status, ..trail } }
    }
}
