//! A request for a copy: of what, why, and what may be used to answer it.

use std::{sync::Arc, time::Duration};

use enroute_object::Key;
use http::{HeaderMap, Method, StatusCode, header};

use crate::{
    caching::{Forward, RequestRules, Stored, Time, Usability, fill_headers},
    failure::Failure,
    provenance::Provenance,
    settings::{Settings, Version},
    store::{CachedCopy, Copies, Slot},
    upstream::{Ask, Trust},
};

/// What a request may be answered from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Full,
    /// A copy that is held or can be derived from one. Upstream is never asked.
    HeldOnly,
    /// Only what upstream confirms, since this node may have missed a purge.
    Revalidate,
    /// Nothing that is held and no running fill: the asker knows of a purge that this node does not.
    Bypass,
}

/// What the copy is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// A client waits for it, here or at a node below.
    Client,
    /// The plan assigns it to this node.
    Assignment,
    /// The plan assigns it to a node below.
    AssignmentBelow,
    /// It is a new revision that comes down its update tree.
    Update,
    /// It is to be made from a new revision, for a branch of the update tree.
    UpdateBelow,
    /// Another fill derives from it.
    Source { background: bool },
}

pub(crate) struct CopyRequest {
    /// Those that it was admitted under. It keeps them through any reload.
    pub(crate) settings: Arc<Settings>,
    /// In `settings.origins`.
    pub(crate) origin: usize,
    pub(crate) key: Key,
    pub(crate) version: Arc<Version>,
    pub(crate) headers: HeaderMap,
    pub(crate) rules: RequestRules,
    pub(crate) access: Access,
    pub(crate) purpose: Purpose,
}

impl Access {
    /// What is left of it, given the request's own directives and whether the cache can be trusted.
    pub(crate) fn limited_by(self, rules: &RequestRules, trust: Trust) -> Result<Self, Failure> {
        let is_trusted = trust == Trust::Cache && matches!(self, Self::Full | Self::HeldOnly);
        match (self == Self::HeldOnly || rules.only_if_cached(), is_trusted) {
            (true, true) => Ok(Self::HeldOnly),
            (true, false) => Err(Failure::NotHeld),
            (false, true) => Ok(Self::Full),
            (false, false) if self == Self::Bypass => Ok(Self::Bypass),
            (false, false) => Ok(Self::Revalidate),
        }
    }
}

impl Purpose {
    /// Whether the plan asks this very node for the copy.
    pub(super) fn is_planned_here(self) -> bool {
        matches!(self, Self::Assignment | Self::Update | Self::UpdateBelow)
    }

    /// Whether no client waits for it.
    pub(super) fn is_background(self) -> bool {
        !matches!(self, Self::Client | Self::Source { background: false })
    }
}

impl CopyRequest {
    pub(super) fn default_ttl(&self) -> Option<Duration> {
        self.settings.origins[self.origin].default_ttl
    }

    /// What it counts for with the replacement policy.
    pub(super) fn requests(&self) -> u32 {
        (self.purpose == Purpose::Client).into()
    }

    /// The plan counts on deriving from assigned copies, so they must be good enough for that.
    pub(super) fn needs_source_quality(&self) -> bool {
        (self.purpose.is_planned_here()
            || self.purpose == Purpose::AssignmentBelow
            || self.is_for_rung())
            && self.settings.versions.may_be_source(&self.version)
    }

    /// Whether it is for a copy that this node makes only to derive others from.
    pub(super) fn is_for_rung(&self) -> bool {
        matches!(self.purpose, Purpose::Source { .. }) && !self.version.is_at_origin()
    }

    /// Whether a copy is of a quality that will do, fresh or not.
    pub(super) fn accepts(&self, copy: &CachedCopy) -> bool {
        self.access != Access::Bypass
            && Provenance::is_allowed(copy.provenance, &self.version)
            && (!self.needs_source_quality()
                || copy.facts().is_good_source(&self.version, &self.settings.versions))
    }

    pub(super) fn find<'a>(&self, copies: &'a Copies<'_>) -> Option<&'a Slot> {
        copies.find(&self.version, &self.headers).filter(|slot| self.accepts(&slot.copy))
    }

    pub(super) fn usability(&self, head: &Stored, now: Time) -> Usability {
        match (self.access, head.usability(&self.rules, now)) {
            (Access::Revalidate | Access::Bypass, _) => Usability::Revalidate(Forward::Stale),
            // What is made from a stale copy would be stale too.
            (_, Usability::StaleRefresh) if self.purpose != Purpose::Client => {
                Usability::Revalidate(Forward::Stale)
            }
            (_, usability) => usability,
        }
    }

    /// Whether a response with this head is fresh, and meant for such a request.
    pub(super) fn can_use(&self, head: &Stored, now: Time) -> bool {
        head.matches(&self.headers) && self.usability(head, now) == Usability::Fresh
    }

    /// Whether `held` may be served in place of an error with `status`.
    pub(super) fn can_use_on_error(&self, held: &CachedCopy, status: StatusCode) -> bool {
        self.access == Access::Full
            && !self.purpose.is_background()
            && held.head.usable_on_error(&self.rules, status, Time::now())
    }

    /// The request for the whole of another version, to derive this one from.
    pub(super) fn for_source(&self, version: &Arc<Version>) -> Arc<Self> {
        Arc::new(self.source_request(version))
    }

    /// The request for the watermark at `path`. All clients get the same one, so it has no credentials.
    pub(super) fn for_watermark(&self, path: &str) -> Option<Arc<Self>> {
        let settings = &self.settings;
        let (origin, name) = settings.watermarks.find(&settings.origins, self.origin, path)?;
        let mut request = self.source_request(settings.versions.original());
        request.headers.remove(header::AUTHORIZATION);
        request.headers.remove(header::COOKIE);
        let rules = RequestRules::of(&Method::GET, &request.headers);
        let key = Key::new(settings.origins[origin].id, name.into());
        Some(Arc::new(Self { origin, key, rules, ..request }))
    }

    fn source_request(&self, version: &Arc<Version>) -> Self {
        let headers = fill_headers(&self.headers);
        Self {
            settings: Arc::clone(&self.settings),
            key: self.key.clone(),
            version: Arc::clone(version),
            rules: RequestRules::of(&Method::GET, &headers),
            headers,
            purpose: Purpose::Source { background: self.purpose.is_background() },
            ..*self
        }
    }

    /// This request as upstream gets it.
    pub(super) fn ask(&self, method: Method, mut headers: HeaderMap) -> Ask<'_> {
        self.settings.hop.forward(&mut headers);
        Ask {
            settings: &self.settings,
            origin: self.origin,
            key: self.key.borrowed(),
            version: &self.version,
            method,
            headers,
            sideways: !matches!(self.purpose, Purpose::Update | Purpose::UpdateBelow),
            background: self.purpose.is_background(),
        }
    }
}
