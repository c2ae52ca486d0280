//! A response as the cache handles it: a copy that can be shared, or one that only passes through.

use std::sync::Arc;

use http::Response;

use crate::{body::Body, caching::Stored, store::CachedCopy};

pub(crate) enum Message {
    Copy(Arc<CachedCopy>),
    /// Upstream's response, for one request alone: it may not be kept, or there is no room for it.
    Passing(Box<Passing>),
}

pub(crate) struct Passing {
    pub(crate) head: Stored,
    pub(crate) length: Option<u64>,
    pub(crate) response: Response<Body>,
    /// Upstream saw the request's own conditions and range, so the response needs no cutting.
    pub(crate) as_sent: bool,
    /// `None` if HTTP's rules forbid storing it.
    pub(crate) unkept: Option<Unkept>,
}

/// Why a response that may be stored is not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unkept {
    /// For either tier, however empty.
    TooLarge,
    /// Other bodies take the room for now. That says nothing about the object.
    NoRoomNow,
    /// Only a range of it is asked for, and the replacement policy would refuse the whole.
    NotWanted,
}

impl Message {
    pub(crate) fn head(&self) -> &Stored {
        match self {
            Self::Copy(copy) => &copy.head,
            Self::Passing(passing) => &passing.head,
        }
    }

    pub(crate) fn copy(&self) -> Option<Arc<CachedCopy>> {
        if let Self::Copy(copy) = self { Some(Arc::clone(copy)) } else { None }
    }

    pub(crate) fn length(&self) -> Option<u64> {
        match self {
            Self::Copy(copy) => copy.payload.length(),
            Self::Passing(passing) => passing.length,
        }
    }
}
