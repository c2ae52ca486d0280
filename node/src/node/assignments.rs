//! Gets and keeps the copies that a plan asks this node to hold.

use std::{sync::Arc, time::Duration};

use enroute_object::Key;
use enroute_proto::RequestSample;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header};

use super::stand_in::StandIn;
use crate::{
    caching::{CacheStatus, Detail, RequestRules, Time, make_secure},
    failure::Failure,
    fill::{Access, CopyRequest, Fills, Purpose, Reply},
    message::Message,
    provenance::Provenance,
    request::Target,
    settings::Settings,
    store::{self, Observation, Payload, Pin, Slot, Store, Unfit},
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
    /// The clients' requests that it is to answer.
    pub(crate) samples: &'a [RequestSample],
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Held {
    pub(crate) bytes: u64,
    /// Zero once it is stale.
    pub(crate) fresh_for: Duration,
    /// How long it was fresh for when it arrived.
    pub(crate) lifetime: Duration,
}

#[derive(Clone, Copy, Debug, Default)]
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
        Some(Pin::new(self.store, Key::new(key.origin(), name), version.id, kind))
    }

    /// `Some` if every variant that an assignment needs is held, with the one that expires first.
    pub(crate) fn held(&self, copy: PlannedCopy<'_>) -> Option<Held> {
        let target = self.target(copy).ok()?;
        let variants = self.stand_ins(copy, &target).map(|it| self.variant_held(&target, &it));
        variants.min_by_key(|held| held.map(|held| held.fresh_for))?
    }

    /// The copy that answers one request, in memory or on disk.
    fn variant_held(&self, target: &Target<'_>, request: &StandIn<'_>) -> Option<Held> {
        let versions = &self.settings.versions;
        let (key, version) = (target.key.borrowed(), &**target.version);
        let is_assigned = self.store.memory.is_assigned(key, version.id);
        let fulfils = |slot: &&Slot| match &slot.copy {
            copy if !request.is_answered_by(&copy.head) => false,
            copy if copy.version != version.id => copy.stands_in() && !version.is_at_origin(),
            copy if !Provenance::is_allowed(copy.provenance, version) => false,
            copy if !copy.facts().is_good_source(version, versions) => false,
            _ => slot.is_pinned() || !is_assigned,
        };
        let in_memory = self.store.memory.copies(key).and_then(|copies| {
            let slot =
                copies.slots().filter(fulfils).max_by_key(|slot| slot.copy.head.fresh_until())?;
            let head = &slot.copy.head;
            Some((slot.copy.payload.length()?, head.received(), head.fresh_until()))
        });
        let on_disk = || {
            let will_do = |variant, status| request.may_be_answered_by(variant, status);
            let held = self.store.disk.as_ref()?.held(key, version.id, will_do)?;
            // One with no lineage is from before the configuration had recipes.
            let needs_none = !versions.uses_recipes || !version.follows_lineage();
            let is_good = held.facts.map_or(needs_none, |it| it.is_good_source(version, versions));
            is_good.then_some((held.length, held.received, held.fresh_until))
        };
        let (bytes, received, fresh_until) = in_memory.or_else(on_disk)?;
        Some(Held {
            bytes,
            fresh_for: fresh_until.since(Time::now()),
            lifetime: fresh_until.since(received),
        })
    }

    /// Gets a copy as its clients' requests would, but counts no demand, and returns once it is stored.
    pub(crate) async fn hold(
        &self,
        copy: PlannedCopy<'_>,
        purpose: Purpose,
    ) -> Result<Fetched, Failure> {
        self.obtain_variants(copy, purpose, None).await
    }

    /// Renews an assigned copy, even if it is fresh. A tier above that has just renewed its own
    /// answers from that, so the origin validates it once for all the nodes below.
    pub(crate) async fn refresh(
        &self,
        copy: PlannedCopy<'_>,
        held: Held,
    ) -> Result<Fetched, Failure> {
        // `Age` is in whole seconds, so tiers differ a little on when one response expires.
        let min_fresh = ((held.fresh_for + held.lifetime) / 2).as_secs_f64().ceil() as u64;
        let directive = format!("min-fresh={min_fresh}").try_into().ok();
        self.obtain_variants(copy, Purpose::Assignment, directive).await
    }

    /// Has the origin validate an assigned copy, and so the copies of every tier on the way.
    pub(crate) async fn validate(&self, copy: PlannedCopy<'_>) -> Result<Fetched, Failure> {
        let directive = HeaderValue::from_static("no-cache");
        self.obtain_variants(copy, Purpose::Assignment, Some(directive)).await
    }

    /// One variant's failure does not keep the others from being fetched.
    async fn obtain_variants(
        &self,
        copy: PlannedCopy<'_>,
        purpose: Purpose,
        cache_control: Option<HeaderValue>,
    ) -> Result<Fetched, Failure> {
        let (target, mut all) = (self.target(copy)?, Ok(Fetched::default()));
        for stand_in in self.stand_ins(copy, &target).collect::<Vec<_>>() {
            let mut headers = stand_in.headers().clone();
            headers.extend(cache_control.clone().map(|it| (header::CACHE_CONTROL, it)));
            let mut one = self.obtain(&target, &stand_in, purpose, headers.clone()).await;
            // The scheme may be a guess, or that of a client who was let in by a hit.
            if matches!(one, Err(Failure::Status(status)) if status.is_redirection())
                && make_secure(&mut headers)
            {
                one = self.obtain(&target, &stand_in, purpose, headers).await;
            }
            all = all.and_then(|all| {
                let Fetched { bytes, from_upstream } = one?;
                Ok(Fetched {
                    bytes: all.bytes + bytes,
                    from_upstream: all.from_upstream + from_upstream,
                })
            });
        }
        all
    }

    async fn obtain(
        &self,
        target: &Target<'_>,
        stand_in: &StandIn<'_>,
        purpose: Purpose,
        headers: HeaderMap,
    ) -> Result<Fetched, Failure> {
        let Target { origin, key, version, .. } = target.clone();
        let rules = RequestRules::of(&Method::GET, &headers);
        let access = Access::Full.limited_by(&rules, self.upstream.known_trust().await)?;
        let (settings, key) = (Arc::clone(&self.settings), key.owned());
        let version = version.into_owned();
        let request =
            CopyRequest { settings, origin, key, version, headers, rules, access, purpose };
        let (request, begun) = (Arc::new(request), self.store.fences.now());
        let (key, reply) = (request.key.borrowed(), self.fills.obtain(&request).await?);

        if let Some(unfit) = reply.unfit() {
            let is_lasting = match unfit {
                Unfit::Status(status) => matches!(status, StatusCode::NOT_FOUND | StatusCode::GONE),
                Unfit::Unstorable(why) => why.is_lasting(),
                Unfit::TooLarge => true,
            };
            if is_lasting {
                let seen = Observation { unfit: Some(unfit), ..Observation::default() };
                self.store.demand.add(key.name(), &request.version, 0, seen);
            }
            return Err(unfit.failure());
        }
        let Reply { message, trail } = reply;
        let Message::Copy(copy) = message else { return Err(Failure::NoRoom) };
        if let Payload::Arriving(reader) = &copy.payload {
            reader.settled(u64::MAX).await?;
        }
        self.store.demand.add_for(key.name(), &copy, 0, false);
        self.store.memory.apply_pins(key, copy.version);
        let Some(Held { bytes, .. }) = self.variant_held(target, stand_in) else {
            let is_purged = self.store.fences.overtook(begun, key, &copy.head);
            return Err(if is_purged { Failure::Purged } else { Failure::NoRoom });
        };
        let came_as_it_is =
            matches!(trail.status, CacheStatus::Forwarded(_, Detail::None | Detail::Collapsed));
        Ok(Fetched { bytes, from_upstream: if came_as_it_is { bytes } else { trail.source_bytes } })
    }

    fn stand_ins<'a>(
        &self,
        copy: PlannedCopy<'a>,
        target: &Target<'_>,
    ) -> impl Iterator<Item = StandIn<'a>> + use<'a> {
        let config = &self.settings.config;
        let is_secure = config.tls.is_some() || !config.trusted_proxies.is_empty();
        StandIn::all(copy.samples, !target.version.is_at_origin(), is_secure)
    }

    fn target<'a>(&self, copy: PlannedCopy<'a>) -> Result<Target<'a>, Failure> {
        let version = self.settings.versions.called(copy.version)?;
        let target =
            Target::named(&self.settings, copy.object, version).ok_or(Failure::NoOrigin)?;
        let is_as_planned = copy.origin == 0 || copy.origin == target.key.origin().0;
        if is_as_planned { Ok(target) } else { Err(Failure::OtherOrigin) }
    }
}
