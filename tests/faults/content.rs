//! What the origin publishes. Every body says by itself which revision it is.

use std::{collections::BTreeSet, sync::Arc};

use bytes::Bytes;
use enroute_test_support::{Origin, Picture, Reply, photo};
use parking_lot::Mutex;
use rand::rngs::StdRng;

use crate::millis;

pub(crate) const OBJECTS: usize = 48;
pub(crate) const PREFIXES: usize = 8;
pub(crate) const TAGS: usize = 5;
const PHOTO_WIDTH: u16 = 256;
/// A photo's shade tells apart this many revisions in a row.
const SHADES: usize = 40;

/// A name for `?as=`, and its width.
pub(crate) type Version = (&'static str, usize);

pub(crate) fn path(object: usize) -> String {
    format!("/{}/{object}", object % PREFIXES)
}

pub(crate) fn versions(object: usize) -> &'static [Version] {
    let all = &[("original", PHOTO_WIDTH as usize), ("small", 128), ("thumb", 48)];
    if is_photo(object) { all } else { &all[..1] }
}

fn is_photo(object: usize) -> bool {
    object.is_multiple_of(3)
}

fn shade(revision: usize) -> u8 {
    (10 + revision % SHADES * 6) as u8
}

pub(crate) struct Content {
    photos: Vec<Bytes>,
    /// For each object, every revision so far.
    revisions: Vec<Mutex<Vec<Bytes>>>,
    /// Derived bodies that have been decoded and found right, with their width and shade.
    checked: Mutex<BTreeSet<(usize, u8, Bytes)>>,
}

impl Content {
    pub(crate) fn new() -> Self {
        let photos = (0..SHADES).map(|revision| photo(PHOTO_WIDTH, 128, shade(revision))).collect();
        let revisions = (0..OBJECTS).map(|_| Mutex::default()).collect();
        let content = Self { photos, revisions, checked: Mutex::default() };
        for object in 0..OBJECTS {
            content.revise(object);
        }
        content
    }

    /// Publishes a new revision, and returns its number.
    pub(crate) fn revise(&self, object: usize) -> usize {
        let mut revisions = self.revisions[object].lock();
        let revision = revisions.len();
        revisions.push(if is_photo(object) {
            self.photos[revision % SHADES].clone()
        } else {
            // A line has 23 bytes, a prime, so that a piece out of place shows.
            let lines = [10, 300, 2000, 40, 100, 700, 9000][object % 7];
            format!("object {object:2}, rev {revision:7}\n").repeat(lines).into()
        });
        revision
    }

    pub(crate) fn newest(&self, object: usize) -> usize {
        self.revisions[object].lock().len() - 1
    }

    /// The origin settles on a revision first and answers later, so that purges find fills under way.
    pub(crate) fn publish_at(self: &Arc<Self>, origin: &Origin, random: StdRng) {
        let (content, random) = (Arc::clone(self), Mutex::new(random));
        origin.script("*", move |seen| {
            let object: usize = seen.path().rsplit('/').next().unwrap().parse().unwrap();
            let revision = content.newest(object);
            let body = content.revisions[object].lock()[revision].clone();
            let lifetime = if object % 11 == 4 { "max-age=2" } else { "max-age=3600" };
            let reply = Reply::new(200, body)
                .header("cache-control", lifetime)
                .header("etag", &format!("\"{revision}\""))
                .header("x-revision", &revision.to_string())
                .header("surrogate-key", &format!("all tag-{}", object % TAGS))
                .after(millis(&mut random.lock(), 0..60));
            if object % 13 == 5 { reply.chunked() } else { reply }
        });
    }

    /// Whether `body` is exactly this version of this revision.
    pub(crate) fn is(
        &self,
        object: usize,
        revision: usize,
        version: Version,
        body: &Bytes,
    ) -> bool {
        let Some(original) = self.revisions[object].lock().get(revision).cloned() else {
            return false;
        };
        if version.0 == "original" {
            return original == body;
        }
        let key = (version.1, shade(revision), body.clone());
        if self.checked.lock().contains(&key) {
            return true;
        }
        let picture = std::panic::catch_unwind(|| Picture::of(&key.2));
        let is_right = picture.is_ok_and(|it| it.width == key.0 && it.shade.abs_diff(key.1) <= 2);
        if is_right {
            self.checked.lock().insert(key);
        }
        is_right
    }
}
