//! A body held in memory.
//!
//! Writing to a socket copies, and for a large body that is most of what a hit costs. One that is
//! asked for again therefore moves into a memory file, whose pages the kernel sends as they are.

use std::{
    fmt,
    fs::File,
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
};

use arc_swap::ArcSwap;
use bytes::Bytes;

use super::{Body, FilePart, memory_file, unstored};
use crate::caching::Part;

/// Below this, a copy costs less than a second system call.
const LEAST_FOR_A_FILE: usize = 24 << 10;
/// Moving a body to a memory file costs about as much as sending it this many times by copying.
const SENDS_BEFORE_MOVING: u32 = 4;
/// If no descriptor or memory was free for the move, it is tried again after this many sends.
const SENDS_BETWEEN_TRIES: u32 = 256;

/// A stored body. Clones share it.
#[derive(Clone)]
pub(crate) struct Content(Size);

#[derive(Clone)]
enum Size {
    Small(Bytes),
    Large(Arc<Large>),
}

struct Large {
    home: ArcSwap<Home>,
    copies_sent: AtomicU32,
}

struct Home {
    bytes: Bytes,
    /// The file that `bytes` maps, once they have moved.
    file: Option<Arc<File>>,
}

impl Content {
    pub(crate) fn len(&self) -> usize {
        match &self.0 {
            Size::Small(bytes) => bytes.len(),
            Size::Large(large) => large.home.load().bytes.len(),
        }
    }

    pub(crate) fn bytes(&self) -> Bytes {
        match &self.0 {
            Size::Small(bytes) => bytes.clone(),
            Size::Large(large) => large.home.load().bytes.clone(),
        }
    }

    /// The body of an answer. A range must lie within [`Self::len`].
    pub(crate) fn body(&self, part: &Part) -> Body {
        let range = match part {
            Part::Whole => 0..self.len(),
            Part::Nothing => return Body::empty(),
            Part::Range(range) => range.start as usize..range.end as usize,
        };
        match &self.0 {
            Size::Large(large) if range.len() >= LEAST_FOR_A_FILE => large.body(range),
            Size::Large(large) => large.home.load().bytes.slice(range).into(),
            Size::Small(bytes) => bytes.slice(range).into(),
        }
    }
}

impl Large {
    fn body(self: &Arc<Self>, range: Range<usize>) -> Body {
        let home = self.home.load();
        let bytes = home.bytes.slice(range.clone());
        if let Some(file) = &home.file {
            let part = FilePart::mapped(Arc::clone(file), range.start as u64, bytes);
            return Body::File(Box::new(part));
        }
        if self.copies_sent.fetch_add(1, Relaxed) % SENDS_BETWEEN_TRIES == SENDS_BEFORE_MOVING
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            let large = Arc::clone(self);
            runtime.spawn_blocking(move || large.move_to_file());
        }
        bytes.into()
    }

    fn move_to_file(&self) {
        let home = self.home.load_full();
        if home.file.is_none()
            && let Some(_room) = unstored::room_for_double(home.bytes.len())
            && let Some((file, bytes)) = memory_file::create(&home.bytes)
        {
            self.home.store(Arc::new(Home { bytes: unstored::counted(bytes), file: Some(file) }));
        }
    }
}

impl From<Bytes> for Content {
    fn from(bytes: Bytes) -> Self {
        if bytes.len() < LEAST_FOR_A_FILE {
            return Self(Size::Small(bytes));
        }
        let home = ArcSwap::from_pointee(Home { bytes: unstored::counted(bytes), file: None });
        Self(Size::Large(Arc::new(Large { home, copies_sent: AtomicU32::new(0) })))
    }
}

impl Default for Content {
    fn default() -> Self {
        Bytes::new().into()
    }
}

impl fmt::Debug for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Content").field(&self.len()).finish()
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use http_body_util::BodyExt;

    use super::*;

    #[tokio::test]
    async fn a_body_reads_the_same_after_moving_to_a_file() {
        for rounds in [1200, 4000, 9000] {
            let bytes = Bytes::from((0..=250).collect::<Vec<u8>>().repeat(rounds));
            let content = Content::from(bytes.clone());
            let Size::Large(large) = &content.0 else { panic!("it is large") };
            large.move_to_file();

            let body = content.body(&Part::Range(5..200_005));
            assert!(matches!(&body, Body::File(part) if part.range == (5..200_005)));
            assert!(body.collect().await.unwrap().to_bytes() == bytes[5..200_005]);
            assert!(content.bytes() == bytes);
        }
    }
}
