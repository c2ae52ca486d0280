//! The steps of one fill: derive the version from what is held, or ask another node, or the origin.

use std::sync::Arc;

use enroute_placement::policy::{Source, choose_source};

use super::{Job, Message, Reply, Start, Trail, exchange::Whom};
use crate::{
    caching::{CacheStatus, Detail, Time},
    derive::{Derived, Nearest, Task, nearest_source, renewed},
    failure::Failure,
    node::How,
    request::Access,
    settings::VersionId,
    store::CachedCopy,
    upstream::Route,
};

impl Job {
    pub(super) async fn produce(&self) -> Result<Reply, Failure> {
        if let Some(reply) = self.look_again().await {
            return Ok(reply);
        }
        self.node.deriver.check_spoiled(&self.want, &self.node.store.fences)?;
        let Some(source) = nearest_source(&self.node.store, &self.want).await else {
            return self.fetch().await;
        };
        // Either way stands in for the other.
        if self.prefers(&source) {
            match Box::pin(self.derive_here(source)).await {
                Ok(Some(reply)) => Ok(reply),
                Ok(None) => self.fetch().await,
                Err(Failure::Overloaded(_)) if self.has_peers() => self.fetch().await,
                Err(failure) => Err(failure),
            }
        } else {
            let fetched = self.fetch().await;
            if fetched.as_ref().is_ok_and(|reply| !reply.message.head().status().is_server_error())
            {
                return fetched;
            }
            Box::pin(self.derive_here(source)).await.ok().flatten().map_or(fetched, Ok)
        }
    }

    /// Another fill may have ended between the request's look and this one's start. And a stale
    /// derived copy is as fresh as any other copy of its revision.
    async fn look_again(&self) -> Option<Reply> {
        let (want, now) = (&self.want, Time::now());
        let renewed = {
            let copies = self.node.store.memory.copies(want.key.borrowed())?;
            if let Some(slot) = want.find(&copies).filter(|slot| want.can_use(&slot.copy.head, now))
            {
                return Some(Reply::local(slot.copy.share(), CacheStatus::Hit));
            }
            let held = self.held.as_ref().filter(|held| held.revision.is_some())?;
            let witness = copies
                .slots()
                .map(|slot| &slot.copy)
                .find(|copy| copy.revision == held.revision && want.can_use(&copy.head, now))?;
            let head = renewed(held, &witness.head)?;
            Arc::new(CachedCopy::new(held.version, head, held.payload.clone(), held.cost_ms.into()))
        };
        self.keep(&renewed, None).await;
        Some(Reply::local(renewed, CacheStatus::Hit))
    }

    /// Whether to derive rather than ask: by the plan where it has a say, else by measured costs.
    fn prefers(&self, source: &Nearest) -> bool {
        let (want, costs) = (&self.want, &self.want.settings.costs);
        let route = match want.how {
            _ if want.access == Access::HeldOnly => Route::Derive,
            How::Derive => Route::Derive,
            How::Ask => Route::Ask,
            How::Cheapest | How::Refresh => {
                self.node.upstream.route(want.key.name(), &want.version().name)
            }
        };
        match route {
            Route::Ask => false,
            Route::Derive => true,
            Route::Unplanned => {
                let upstream_ms = costs.upstream_ms(want.version).filter(|_| !source.is_planned);
                let sources = [source.version].into_iter().collect();
                choose_source(&costs.transcode(), sources, want.version, upstream_ms)
                    != Source::Upstream
            }
        }
    }

    /// `None` if the source turns out to be no image, and cannot stand in.
    async fn derive_here(&self, source: Nearest) -> Result<Option<Reply>, Failure> {
        self.derive(source.version, Reply::local(source.copy, CacheStatus::Hit)).await
    }

    async fn fetch(&self) -> Result<Reply, Failure> {
        if self.want.access == Access::HeldOnly {
            return Err(Failure::NotHeld);
        }
        if self.has_peers()
            && let Some(reply) = self.exchange(Whom::Peers).await?
        {
            return Ok(reply);
        }
        match self.want.version().is_at_origin() {
            true => self.ask_origin().await,
            false => Box::pin(self.derive_from_origin()).await,
        }
    }

    fn has_peers(&self) -> bool {
        self.node.upstream.has_peers(self.want.key.name(), &self.want.version().name)
    }

    async fn ask_origin(&self) -> Result<Reply, Failure> {
        self.exchange(Whom::Origin).await?.ok_or(Failure::Internal("the origin was not asked"))
    }

    /// Derives from the nearest version that the origin holds, or else from the original.
    async fn derive_from_origin(&self) -> Result<Reply, Failure> {
        let (settings, version) = (Arc::clone(&self.want.settings), self.want.version);
        let at_origin = settings.versions.at_origin();
        if let Source::Derive { from: from @ 1.., .. } =
            choose_source(&settings.costs.transcode(), at_origin, version, None)
        {
            let source = self.node.obtain(&self.want.for_source(from)).await?;
            if let Some(reply) = self.derive(from, source).await? {
                return Ok(reply);
            }
        }
        let original = self.original().await?;
        if matches!(&original.message, Message::Copy(copy) if copy.version == self.want.version().id)
        {
            return Ok(original);
        }
        self.derive(0, original).await?.ok_or(Failure::Internal("the original did not stand in"))
    }

    /// The original; or, if that is no longer held but the origin confirms it, the derived copy.
    async fn original(&self) -> Result<Reply, Failure> {
        let (store, want) = (&self.node.store, self.want.for_source(0));
        let is_held = store.is_on_disk(want.key.borrowed(), VersionId::ORIGINAL)
            || store
                .memory
                .copies(want.key.borrowed())
                .is_some_and(|copies| want.find(&copies).is_some());
        let derived = self.held.clone().filter(|held| held.lineage.is_some() && !is_held);
        match derived {
            Some(_) => {
                let start = Start { begun: self.begun, held: derived, why: self.why };
                Job::new(&self.node, &want, start).spawn().await
            }
            None => self.node.obtain(&want).await,
        }
    }

    async fn derive(&self, from: usize, source: Reply) -> Result<Option<Reply>, Failure> {
        let Reply { message, trail } = source;
        let was_fetched = matches!(trail.status, CacheStatus::Forwarded(_, Detail::None));
        let source_bytes = message.length().filter(|_| was_fetched).unwrap_or(0);
        let (want, earlier) = (&*self.want, self.held.as_deref());
        let task = Task { want, from, earlier, shared_since: trail.keep.ok().map(|()| self.begun) };
        let (head, payload, transcoded) = match self.node.deriver.derive(task, message).await? {
            Derived::Transcoded(head, payload) => (head, payload, true),
            Derived::Unchanged(head, payload) => (head, payload, false),
            Derived::AsIs(_) if from > 0 || want.version().is_at_origin() => return Ok(None),
            Derived::AsIs(message) => return Ok(Some(Reply { message, trail })),
        };
        let (version, is_local) = (want.version().id, trail.status == CacheStatus::Hit);
        let cost_ms = match earlier {
            Some(earlier) if !transcoded => earlier.cost_ms.into(),
            _ if is_local => {
                want.settings.costs.upstream_ms(want.version).unwrap_or(self.elapsed_ms())
            }
            _ => self.measure(version),
        };
        let copy = Arc::new(CachedCopy::new(version, head, payload, cost_ms));
        match trail.keep {
            Ok(()) => drop(self.keep(&copy, is_local.then_some(from)).await),
            Err(why) => self.give_up_held(why, copy.head.status()),
        }
        let status = match trail.status {
            CacheStatus::Forwarded(_, detail) if transcoded && detail != Detail::StaleOnError => {
                CacheStatus::Forwarded(self.why, Detail::Transcoded)
            }
            CacheStatus::Forwarded(_, detail) => CacheStatus::Forwarded(self.why, detail),
            _ if transcoded => CacheStatus::Transcoded,
            _ => CacheStatus::Hit,
        };
        Ok(Some(Reply {
            message: Message::Copy(copy),
            trail: Trail { status, source_bytes, ..trail },
        }))
    }
}
