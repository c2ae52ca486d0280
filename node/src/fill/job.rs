//! What one fill knows, and how it offers its result to the store.

use std::{sync::Arc, time::Instant};

use http::StatusCode;

use super::{copy_request::CopyRequest, reply::is_about_the_object, table::Lead};
use crate::{
    caching::{Forward, Unstorable},
    derive::Reservation,
    failure::Failure,
    settings::{VersionId, millis},
    store::{CachedCopy, Fence, Payload, PolicyHints, Store},
};

/// What a request knew when it found that it needs a fill.
#[derive(Clone)]
pub(super) struct Start {
    /// Taken before `held` was looked up.
    pub(super) begun: Fence,
    /// The copy that the request could not use as it is.
    pub(super) held: Option<Arc<CachedCopy>>,
    pub(super) why: Forward,
}

/// Whom a fill is for.
pub(super) enum Sharing {
    /// Its request, and those that follow.
    Leading(Lead),
    /// Its request alone, though the copy is kept for others.
    Alone,
    /// Its request, whose own method, conditions and range go upstream: no copy is expected. Those
    /// that follow share one if it comes all the same.
    AsSent(Option<Lead>),
}

pub(super) struct Job {
    pub(super) store: Arc<Store>,
    pub(super) request: Arc<CopyRequest>,
    pub(super) start: Start,
    pub(super) sharing: Sharing,
    started: Instant,
}

impl Job {
    pub(super) fn new(
        store: Arc<Store>,
        request: Arc<CopyRequest>,
        start: Start,
        sharing: Sharing,
    ) -> Self {
        Self { store, request, start, sharing, started: Instant::now() }
    }

    pub(super) fn lead(&self) -> Option<&Lead> {
        match &self.sharing {
            Sharing::Leading(lead) => Some(lead),
            Sharing::AsSent(lead) => lead.as_ref(),
            Sharing::Alone => None,
        }
    }

    /// Takes no more followers.
    pub(super) fn close(&mut self) {
        self.sharing = Sharing::Alone;
    }

    /// Takes followers for as long as the source waits for transcodes, whether or not the store
    /// keeps it. Versions that are asked for meanwhile then need no fetch of their own.
    pub(super) fn close_after(&mut self, source: &Reservation) {
        if let Sharing::Leading(lead) = std::mem::replace(&mut self.sharing, Sharing::Alone) {
            source.keep_alive(Box::new(lead));
        }
    }

    /// Offers a whole copy to the store. True if memory holds it now.
    pub(super) async fn keep(&self, copy: &CachedCopy, derived_from: Option<VersionId>) -> bool {
        let (key, begun) = (&self.request.key, self.start.begun);
        let requests = self.request.requests() + self.lead().map_or(0, Lead::followers);
        let is_new = requests <= 1 && self.start.held.is_none();
        let on_probation = is_new && self.request.version.is_unsigned && copy.is_per_request();
        let kept =
            self.store.keep(key, copy, PolicyHints { requests, derived_from, on_probation }, begun);
        if let (Err(Failure::NoRoom), Payload::Memory(_)) = (&kept, &copy.payload)
            && self.request.purpose.is_planned_here()
        {
            Box::pin(self.store.keep_on_disk(key, copy, begun)).await;
        }
        kept.is_ok()
    }

    /// Drops the held copy if the response that is not being kept shows it to be outdated.
    pub(super) fn give_up_held(&self, why: Unstorable, status: StatusCode) {
        if let Some(held) = &self.start.held
            && !self.request.purpose.is_background()
            && why.is_lasting()
            && is_about_the_object(status)
        {
            self.store.discard(self.request.key.borrowed(), held);
        }
    }

    pub(super) fn elapsed_ms(&self) -> f64 {
        millis(self.started.elapsed())
    }

    /// What getting this version from upstream has just cost.
    pub(super) fn measure(&self, version: VersionId) -> f64 {
        let ms = self.elapsed_ms();
        if version == self.request.version.id {
            self.request.settings.costs.record_upstream(&self.request.version, ms);
        }
        ms
    }
}
