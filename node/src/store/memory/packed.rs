//! A copy as the store holds it: in the arena, where it can be moved.

use std::{ops::Deref, sync::Arc};

use bytes::Bytes;
use enroute_object::{KeyRef, OriginId};

use crate::{
    body::{Buffer, LEAST_BLOCK, arena::Boxed, unstored},
    budget::Share,
    store::{CachedCopy, Payload},
};

/// A larger body stays where it is: the gaps beside it are small in proportion.
const LARGEST_MOVED: usize = 128 << 10;

/// A record of a copy with its object's key and its head. A tiny body lies in the record too.
pub(crate) struct Packed(Boxed<Record>);

struct Record {
    origin: OriginId,
    name: Bytes,
    copy: CachedCopy,
    /// Where a body of its own was when it was packed, if that is small enough to move.
    body_start: Option<usize>,
    _counted_as_stored: Option<Share>,
}

impl Packed {
    /// `None` if the body is not in memory, or the arena has no room.
    pub(super) fn new(key: KeyRef<'_>, copy: &CachedCopy) -> Option<Self> {
        let Payload::Memory(content) = &copy.payload else { return None };
        let (body, [fields, variant]) = (content.bytes(), copy.head.parts());
        let is_tiny = body.len() < LEAST_BLOCK;
        let body_start = (!is_tiny && body.len() <= LARGEST_MOVED).then(|| body.as_ptr().addr());
        let parts = [key.name().as_bytes(), fields, variant, if is_tiny { &body } else { &[] }];
        let record = |[name, fields, variant, tiny]: [Bytes; 4]| {
            let head = copy.head.moved_to([fields, variant]);
            let payload = Payload::Memory(if is_tiny { tiny.into() } else { content.clone() });
            let copy = CachedCopy { head, payload, ..*copy };
            Record {
                origin: key.origin(),
                name,
                copy,
                body_start,
                _counted_as_stored: unstored::stored(body.len()),
            }
        };
        Boxed::new(parts, record).map(Self)
    }

    pub(super) fn key(&self) -> KeyRef<'_> {
        KeyRef::new(self.0.origin, str::from_utf8(&self.0.name).unwrap_or_default())
    }

    pub(super) fn has_key(&self, key: KeyRef<'_>) -> bool {
        self.0.origin == key.origin() && self.0.name == *key.name()
    }

    /// The copy, to use after the store has been let go of. Its bytes are not copied.
    pub(crate) fn share(&self) -> Arc<CachedCopy> {
        Arc::new(self.0.copy.clone())
    }

    /// Where its record starts, and its body if that can be moved.
    pub(super) fn starts(&self) -> impl Iterator<Item = usize> + use<> {
        [self.0.start()].into_iter().chain(self.0.body_start)
    }

    /// The same copy, with what lay at one of its [`Self::starts`] elsewhere; and about how long that is.
    pub(super) fn moved_from(&self, start: usize) -> Option<(Self, usize)> {
        if start == self.0.start() {
            return Some((Self::new(self.key(), self)?, self.0.name.len() + self.head.weight()));
        }
        let Payload::Memory(content) = &self.payload else { return None };
        // The body may have left for a memory file since.
        let body = Some(content.bytes()).filter(|body| body.as_ptr().addr() == start)?;
        let payload = Payload::Memory(Buffer::copy_of(&body).into());
        Some((Self::new(self.key(), &CachedCopy { payload, ..self.0.copy.clone() })?, body.len()))
    }
}

impl Deref for Packed {
    type Target = CachedCopy;

    fn deref(&self) -> &CachedCopy {
        &self.0.copy
    }
}
