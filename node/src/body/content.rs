//! A body held in memory.

use bytes::Bytes;

use super::Body;
use crate::rules::Part;

/// A stored body. Clones share it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Content(Bytes);

impl Content {
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn bytes(&self) -> Bytes {
        self.0.clone()
    }

    /// The body of an answer. A range must lie within [`Self::len`].
    pub(crate) fn body(&self, part: &Part) -> Body {
        match part {
            Part::Whole => self.bytes().into(),
            Part::Nothing => Body::empty(),
            Part::Range(range) => self.0.slice(range.start as usize..range.end as usize).into(),
        }
    }
}

impl From<Bytes> for Content {
    fn from(bytes: Bytes) -> Self {
        Self(bytes)
    }
}
