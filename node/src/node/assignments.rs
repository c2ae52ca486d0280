//! Gets and keeps the copies that a plan asks this node to hold.

use std::{sync::Arc, time::Duration};

use enroute_object::Key;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header};

use crate::{
    caching::{CacheStatus, Detail, RequestRules, Time},
    failure::Failure,
    fill::{Access, CopyRequest, Fills, Purpose, Reply},
    message::Message,
    request::Target,
    settings::Settings,
    store::{self, Observation, Payload, Pin, Slot, Store},
    upstream::Upstream,
};

/// The cache as the plan's work sees it, under one configuration.
pub(crate) struct Assignments<'a> {
    pub(crate) settings: Arc<Settings>,
    pub(super) store: &'a Arc<Store>,
    pub(super) fills: &'a Arc<Fills>,
    pub(super) upstream: &'a (dyn Upstream + 'static),
}

/// A copy as a plan or a delivery names it.
#[derive(Clone, Copy)]
pub(crate) struct PlannedCopy<'a> {
    /// The id of the origin that it was planned for; 0 for whichever serves `object`.
    pub(crate) origin: u64,
    pub(crate) object: &'a str,
    pub(crate) version: &'a str,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Held {
    pub(crate) bytes: u64,
    /// Zero once it is stale.
    pub(crate) fresh_for: Duration,
    /// How long it was fresh for when it arrived.
    pub(crate) lifetime: Duration,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Fetched {
    pub(crate) bytes: u64,
    /// The body bytes that crossed the link for it.
    pub(crate) from_upstream: u64,
}

impl Assignments<'_> {
    /// `None` for a copy that these settings do not have.
    pub(crate) fn pin(&self, object: Arc<str>, copy: PlannedCopy<'_>) -> Option<Pin> {
        self.pin_for(store::PinKind::Assigned, object, copy)
    }

    /// As [`Self::pin`], for a copy that is only being passed on. It takes nothing from the capacity.
    pub(crate) fn pin_in_transit(&self, copy: PlannedCopy<'_>) -> Option<Pin> {
        self.pin_for(store::PinKind::InTransit, copy.object.into(), copy)
    }

    /// The pin shares `name`, since a large plan has many.
    fn pin_for(&self, kind: store::PinKind, name: Arc<str>, copy: PlannedCopy<'_>) -> Option<Pin> {
        let Target { key, version, .. } = self.target(copy).ok()?;
        let version = self.settings.versions[version].id;
        Some(Pin::new(self.store, Key::new(key.origin(), name), version, kind))
    }

    /// The copy that fulfils an assignment, in memory or on disk.
    pub(crate) fn held(&self, copy: PlannedCopy<'_>) -> Option<Held> {
        let (target, versions) = (self.target(copy).ok()?, &self.settings.versions);
        let (key, version) = (target.key.borrowed(), &versions[target.version]);
        let is_assigned = self.store.memory.is_assigned(key, version.id);
        let must_be_source = versions.is_a_source(target.version);
        let fulfils = |slot: &&Slot| match &slot.copy {
            copy if copy.version != version.id => copy.stands_in() && !version.is_at_origin(),
            copy if !store::Lineage::is_allowed(copy.lineage, version) => false,
            copy if copy.lineage.is_some() && !copy.is_source() && must_be_source => false,
            _ => slot.is_pinned() || !is_assigned,
        };
        let in_memory = self.store.memory.copies(key).and_then(|copies| {
            let slot =
                copies.slots().filter(fulfils).max_by_key(|slot| slot.copy.head.fresh_until())?;
            let head = &slot.copy.head;
            Some((slot.copy.payload.length()?, head.received(), head.fresh_until()))
        });
        let on_disk = || {
            let held = self.store.on_disk(key, version.id)?;
            Some((held.length, held.received, held.fresh_until))
        };
        let (bytes, received, fresh_until) = in_memory.or_else(on_disk)?;
        Some(Held {
            bytes,
            fresh_for: fresh_until.since(Time::now()),
            lifetime: fresh_until.since(received),
        })
    }

    /// Gets a copy as a client's request would, but counts no demand, and returns once it is stored.
    pub(crate) async fn hold(
        &self,
        copy: PlannedCopy<'_>,
        purpose: Purpose,
    ) -> Result<Fetched, Failure> {
        self.obtain(copy, purpose, HeaderMap::new()).await
    }

    /// Has the origin validate an assigned copy, even if it is fresh.
    pub(crate) async fn refresh(&self, copy: PlannedCopy<'_>) -> Result<Fetched, Failure> {
        let no_cache = [(header::CACHE_CONTROL, HeaderValue::from_static("no-cache"))];
        self.obtain(copy, Purpose::Assignment, no_cache.into_iter().collect()).await
    }

    async fn obtain(
        &self,
        planned: PlannedCopy<'_>,
        purpose: Purpose,
        mut headers: HeaderMap,
    ) -> Result<Fetched, Failure> {
        let Target { origin, key, version, .. } = self.target(planned)?;
        headers.insert(header::USER_AGENT, HeaderValue::from_static("enroute"));
        let rules = RequestRules::of(&Method::GET, &headers);
        let access = Access::Full.limited_by(&rules, self.upstream.known_trust().await)?;
        let (settings, key) = (Arc::clone(&self.settings), key.owned());
        let request =
            CopyRequest { settings, origin, key, version, headers, rules, access, purpose };
        let (request, begun) = (Arc::new(request), self.store.fences.now());
        let (key, reply) = (request.key.borrowed(), self.fills.obtain(&request).await?);

        let status = reply.message.head().status();
        if reply.is_uncacheable() || matches!(status, StatusCode::NOT_FOUND | StatusCode::GONE) {
            let seen = Observation { uncacheable: true, ..Observation::default() };
            self.store.demand.add(key.name(), request.version().id, 0, seen);
        }
        if !status.is_success() {
            return Err(Failure::Status(status));
        }
        let Reply { message, trail } = reply;
        trail.keep.map_err(|why| Failure::Unstorable(why.label()))?;
        let Message::Copy(copy) = message else { return Err(Failure::NoRoom) };
        if let Payload::Arriving(reader) = &copy.payload {
            reader.settled(u64::MAX).await?;
        }
        self.store.demand.add(key.name(), copy.version, 0, Observation::of(&copy));
        self.store.memory.apply_pins(key, copy.version);
        let Some(Held { bytes, .. }) = self.held(planned) else {
            let is_purged = self.store.fences.overtook(begun, key, &copy.head);
            return Err(if is_purged { Failure::Purged } else { Failure::NoRoom });
        };
        let came_as_it_is =
            matches!(trail.status, CacheStatus::Forwarded(_, Detail::None | Detail::Collapsed));
        Ok(Fetched { bytes, from_upstream: if came_as_it_is { bytes } else { trail.source_bytes } })
    }

    fn target<'a>(&self, copy: PlannedCopy<'a>) -> Result<Target<'a>, Failure> {
        let versions = &self.settings.versions;
        let version = versions.named(copy.version).ok_or_else(|| versions.unknown(copy.version))?;
        let target =
            Target::named(&self.settings, copy.object, version).ok_or(Failure::NoOrigin)?;
        let is_as_planned = copy.origin == 0 || copy.origin == target.key.origin().0;
        if is_as_planned { Ok(target) } else { Err(Failure::OtherOrigin) }
    }
}
