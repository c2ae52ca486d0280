//! What a request gets from the cache, before it is cut to the request's conditions and range.

use std::sync::Arc;

use http::StatusCode;

use crate::{
    caching::{CacheStatus, Detail, Unshared, Unstorable},
    derive::Reservation,
    message::{Message, Unkept},
    store::{CachedCopy, Unfit},
};

pub(crate) struct Reply {
    pub(crate) message: Message,
    pub(crate) trail: Trail,
}

/// How a reply came about.
#[derive(Clone)]
pub(crate) struct Trail {
    pub(crate) status: CacheStatus,
    pub(crate) keep: Result<(), Unstorable>,
    pub(crate) unshared: Option<Arc<Unshared>>,
    /// It was this request that went upstream, so the cookies that came back are its own.
    pub(crate) led: bool,
    /// The length of the source that was fetched to derive it from.
    pub(crate) source_bytes: u64,
    /// The room that it takes as a source, if it was fetched as one.
    pub(super) reserved: Option<Arc<Reservation>>,
}

impl Reply {
    /// A copy that took no request to upstream.
    pub(crate) fn local(copy: Arc<CachedCopy>, status: CacheStatus) -> Self {
        let trail = Trail {
            status,
            keep: Ok(()),
            unshared: None,
            led: false,
            source_bytes: 0,
            reserved: None,
        };
        Self { message: Message::Copy(copy), trail }
    }

    /// Why a response that may be stored only passes through.
    pub(super) fn unkept(&self) -> Option<Unkept> {
        if let Message::Passing(passing) = &self.message { passing.unkept } else { None }
    }

    /// Why it is no copy that a plan could place.
    pub(crate) fn unfit(&self) -> Option<Unfit> {
        let too_large = (self.unkept() == Some(Unkept::TooLarge)).then_some(Unfit::TooLarge);
        Unfit::of(self.message.head(), self.trail.keep).or(too_large)
    }

    /// Whether it is another node's refusal to make the version.
    pub(crate) fn is_refusal(&self) -> bool {
        let status = self.message.head().status();
        self.trail.keep.is_err()
            && (is_about_the_recipe(status) || status == StatusCode::BAD_REQUEST)
    }

    /// Whether the next request for the same will most likely have to go upstream by itself too.
    pub(crate) fn is_uncacheable(&self) -> bool {
        let head = self.message.head();
        match self.trail.keep {
            Ok(()) => self.unkept() == Some(Unkept::TooLarge) || !head.suits_followers(),
            Err(why) => why.is_lasting() && is_about_the_object(head.status()),
        }
    }
}

/// False for a fault of upstream's or of one request's, which any client can bring about.
pub(super) fn is_about_the_object(status: StatusCode) -> bool {
    !status.is_server_error() && !matches!(status.as_u16(), 400 | 408 | 411..=417 | 421 | 429 | 431)
}

/// Whether a node may answer so for one version of an object, and still have the others.
pub(super) fn is_about_the_recipe(status: StatusCode) -> bool {
    matches!(status.as_u16(), 413 | 422)
}

impl Trail {
    /// The same, for a request that waited for another's fill.
    pub(super) fn followed(&self) -> Self {
        let status = match self.status {
            CacheStatus::Forwarded(why, detail) if detail != Detail::StaleOnError => {
                CacheStatus::Forwarded(why, Detail::Collapsed)
            }
            other => other,
        };
        Self { status, led: false, source_bytes: 0, ..self.clone() }
    }
}
