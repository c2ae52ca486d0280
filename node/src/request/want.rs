//! What is being asked for, by whom, and what may be used to answer.

use std::{sync::Arc, time::Duration};

use enroute_object::Key;
use http::{HeaderMap, Method, StatusCode};

use crate::{
    caching::{Audience, Forward, RequestRules, Stored, Time, Usability, fill_headers},
    node::How,
    settings::{Settings, Version},
    store::{CachedCopy, Copies, Slot},
    upstream::{Ask, Onward},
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Asker {
    Client,
    /// Another node, for one of its clients.
    Peer,
    /// Another node, for one of its assignments.
    PeersPlan,
    /// This node, for one of its assignments.
    Plan,
    /// A fill, for the source of the version that it derives.
    Fill {
        background: bool,
    },
}

/// A request that could not be answered at once.
pub(crate) struct Want {
    pub(crate) settings: Arc<Settings>,
    pub(crate) origin: usize,
    pub(crate) key: Key,
    pub(crate) version: usize,
    pub(crate) headers: HeaderMap,
    pub(crate) rules: RequestRules,
    pub(crate) asker: Asker,
    pub(crate) access: Access,
    pub(crate) how: How,
    pub(crate) via: Option<Onward>,
}

impl Asker {
    pub(super) fn audience(self) -> Audience {
        if self == Self::Client { Audience::Client } else { Audience::Peer }
    }

    /// Whether a client waits for the answer.
    pub(super) fn is_traffic(self) -> bool {
        matches!(self, Self::Client | Self::Peer)
    }
}

impl Want {
    pub(crate) fn version(&self) -> &Version {
        &self.settings.versions[self.version]
    }

    pub(crate) fn default_ttl(&self) -> Option<Duration> {
        self.settings.origins[self.origin].default_ttl
    }

    /// What it counts for with the replacement policy.
    pub(crate) fn requests(&self) -> u32 {
        self.asker.is_traffic().into()
    }

    pub(crate) fn is_for_the_plan(&self) -> bool {
        self.asker == Asker::Plan
    }

    /// The plan counts on deriving from assigned copies, so they must be good enough for that.
    pub(crate) fn needs_source_quality(&self) -> bool {
        matches!(self.asker, Asker::Plan | Asker::PeersPlan)
            && self.settings.versions.is_a_source(self.version)
    }

    /// Whether a copy is of a quality that will do, fresh or not.
    pub(crate) fn accepts(&self, copy: &CachedCopy) -> bool {
        self.access != Access::Bypass
            && (copy.lineage.is_none() || copy.is_source() || !self.needs_source_quality())
    }

    pub(crate) fn find<'a>(&self, copies: &'a Copies<'_>) -> Option<&'a Slot> {
        copies.find(self.version(), &self.headers).filter(|slot| self.accepts(&slot.copy))
    }

    pub(super) fn usability(&self, head: &Stored, now: Time) -> Usability {
        match (self.access, head.usability(&self.rules, now)) {
            (Access::Revalidate | Access::Bypass, _) => Usability::Revalidate(Forward::Stale),
            // What is made from a stale copy would be stale too.
            (_, Usability::StaleRefresh) if !self.asker.is_traffic() => {
                Usability::Revalidate(Forward::Stale)
            }
            (_, usability) => usability,
        }
    }

    /// Whether a response with this head is fresh, and meant for such a request.
    pub(crate) fn can_use(&self, head: &Stored, now: Time) -> bool {
        head.matches(&self.headers) && self.usability(head, now) == Usability::Fresh
    }

    /// Whether `held` may be served in place of an error with `status`.
    pub(crate) fn can_use_on_error(&self, held: &CachedCopy, status: StatusCode) -> bool {
        self.access == Access::Full
            && !self.is_background()
            && held.head.usable_on_error(&self.rules, status, Time::now())
    }

    /// The request for the whole of another version, to derive this one from.
    pub(crate) fn for_source(&self, version: usize) -> Arc<Self> {
        let headers = fill_headers(&self.headers);
        Arc::new(Self {
            settings: Arc::clone(&self.settings),
            key: self.key.clone(),
            version,
            rules: RequestRules::of(&Method::GET, &headers),
            headers,
            asker: Asker::Fill { background: self.is_background() },
            how: How::Cheapest,
            via: None,
            ..*self
        })
    }

    /// This request as upstream gets it.
    pub(crate) fn ask(&self, method: Method, mut headers: HeaderMap) -> Ask<'_> {
        self.settings.hop.forward(&mut headers);
        Ask {
            settings: &self.settings,
            origin: self.origin,
            key: self.key.borrowed(),
            version: self.version,
            method,
            headers,
            via: self.via.as_ref(),
            background: self.is_background(),
        }
    }

    fn is_background(&self) -> bool {
        matches!(self.asker, Asker::Plan | Asker::PeersPlan | Asker::Fill { background: true })
    }
}
