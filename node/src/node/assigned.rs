//! The copies that a plan asks this node to hold.

use std::{sync::Arc, time::Duration};

use enroute_object::Key;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header};

use super::Node;
use crate::{
    caching::{CacheStatus, Detail, RequestRules, Time},
    failure::Failure,
    fill::{Message, Reply},
    request::{Access, Asker, Target, Want, access},
    store::{Observation, Payload, Pin, Purpose, Slot},
    upstream::Onward,
};

/// How to get a copy that is not held fresh.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum How {
    /// As for a client.
    Cheapest,
    /// From a held source, if any qualifies.
    Derive,
    /// From upstream, even if a source is held.
    Ask,
    /// Validated by the origin, even if it is fresh.
    Refresh,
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

impl Node {
    /// `None` for an unknown version, or a name of no origin.
    pub(crate) fn pin(&self, object: Arc<str>, version: &str) -> Option<Pin> {
        self.pin_for(Purpose::Assigned, object, version)
    }

    /// As [`Self::pin`], for a copy that is only being passed on. It takes nothing from the capacity.
    pub(crate) fn pin_in_transit(&self, object: &str, version: &str) -> Option<Pin> {
        self.pin_for(Purpose::InTransit, object.into(), version)
    }

    fn pin_for(&self, purpose: Purpose, object: Arc<str>, version: &str) -> Option<Pin> {
        let settings = self.settings.load();
        let (key, versions) =
            (Key::new(settings.key_of(&object)?.origin(), object), &settings.versions);
        Some(Pin::new(&self.store, key, versions[versions.named(version)?].id, purpose))
    }

    /// The copy that fulfils an assignment, in memory or on disk.
    pub(crate) fn held(&self, object: &str, version: &str) -> Option<Held> {
        let settings = self.settings.load();
        let (key, versions) = (settings.key_of(object)?, &settings.versions);
        let at = versions.named(version)?;
        let version = &versions[at];
        let is_assigned = self.store.memory.is_assigned(key, version.id);
        let fulfils = |slot: &&Slot| match &slot.copy {
            copy if copy.version != version.id => copy.stands_in() && !version.is_at_origin(),
            copy if copy.lineage.is_some() && !copy.is_source() && versions.is_a_source(at) => {
                false
            }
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
        self: &Arc<Self>,
        object: &str,
        version: &str,
        how: How,
        via: Option<Onward>,
    ) -> Result<Fetched, Failure> {
        let want = self.want_for_plan(object, version, how, via).await?;
        let begun = self.store.fences.now();
        let reply = self.obtain(&want).await?;
        let status = reply.message.head().status();
        if reply.is_uncacheable() || matches!(status, StatusCode::NOT_FOUND | StatusCode::GONE) {
            let seen = Observation { uncacheable: true, ..Observation::default() };
            self.store.demand.add(want.key.name(), want.version().id, 0, seen);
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
        self.store.demand.add(want.key.name(), copy.version, 0, Observation::of(&copy));
        self.store.memory.apply_pins(want.key.borrowed(), copy.version);
        let Some(Held { bytes, .. }) = self.held(object, version) else {
            let is_purged = self.store.fences.overtook(begun, want.key.borrowed(), &copy.head);
            return Err(if is_purged { Failure::Purged } else { Failure::NoRoom });
        };
        let came_as_it_is =
            matches!(trail.status, CacheStatus::Forwarded(_, Detail::None | Detail::Collapsed));
        Ok(Fetched { bytes, from_upstream: if came_as_it_is { bytes } else { trail.source_bytes } })
    }

    async fn want_for_plan(
        &self,
        object: &str,
        version: &str,
        how: How,
        via: Option<Onward>,
    ) -> Result<Arc<Want>, Failure> {
        let (trust, settings) = (self.trust().await, self.settings());
        let Target { origin, key, version, .. } = Target::named(&settings, object, version)?;
        let mut headers = HeaderMap::new();
        headers.insert(header::USER_AGENT, HeaderValue::from_static("enroute"));
        if how == How::Refresh {
            headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-cache"));
        }
        let rules = RequestRules::of(&Method::GET, &headers);
        let access = access(Access::Full, &rules, trust)?;
        let (key, asker) = (key.owned(), Asker::Plan);
        Ok(Arc::new(Want {
            settings,
            origin,
            key,
            version,
            headers,
            rules,
            asker,
            access,
            how,
            via,
        }))
    }
}
