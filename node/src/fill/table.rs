//! The fills under way, and the requests that wait for each.

use std::sync::{
    Arc, Weak,
    atomic::{AtomicU32, AtomicU64, Ordering::Relaxed},
};

use dashmap::{DashMap, Entry};
use enroute_object::{Key, KeyRef};
use enroute_protocol::peer::may_follow;
use foldhash::quality::RandomState;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{
    copy_request::{Access, CopyRequest},
    reply::Trail,
};
use crate::{
    caching::{Time, Usability},
    derive::Reservation,
    failure::Failure,
    settings::VersionId,
    store::{CachedCopy, Fence, Fences, Payload},
};

type Running = DashMap<FillKey, Arc<Fill>, RandomState>;

#[derive(Default)]
pub(super) struct Table {
    running: Arc<Running>,
    followers: AtomicU64,
}

/// What requests must have in common to share a fill.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct FillKey {
    object: Key,
    version: VersionId,
    /// Such a fill never asks upstream, since the node that waits for it may be upstream.
    held_only: bool,
    /// It is for the requests that this variant did not suit.
    other_than: Option<u64>,
    /// Upstream is asked for its leader's range, and may or may not send the whole.
    is_range: bool,
}

struct Fill {
    begun: Fence,
    /// The node's, when the leader was admitted.
    depth: usize,
    followers: AtomicU32,
    state: Mutex<State>,
}

enum State {
    Waiting(Vec<oneshot::Sender<Ending>>),
    /// Without its reservation, which may be what keeps the fill in the table.
    Known(Ending, Weak<Reservation>),
}

/// What a fill tells its followers, as soon as it has a head or has failed.
#[derive(Clone)]
pub(super) enum Ending {
    Shared(Arc<CachedCopy>, Trail),
    /// The response was the leader's alone.
    Unshared,
    /// The same, but only since the store would not take it just now: the next fill may be shared.
    NoRoom,
    /// A background fill got nothing to share. That says nothing of what a client would get.
    Withheld,
    Failed(Failure),
}

pub(super) enum Role {
    Lead(Lead),
    Wait(Waiter),
    /// The head has come already.
    Join(Ending),
}

/// Follows a fill whose head has not come yet, and whose tags are therefore unknown.
pub(super) struct Waiter {
    ending: oneshot::Receiver<Ending>,
    /// When the fill began, if a purge has ended between then and the request's arrival.
    in_doubt_since: Option<Fence>,
}

/// The duty to tell a fill's followers how it ends. Dropping it closes the fill to new ones, and
/// wakes those that were never told.
pub(super) struct Lead {
    running: Arc<Running>,
    key: FillKey,
    fill: Arc<Fill>,
}

impl FillKey {
    pub(super) fn of(request: &CopyRequest, other_than: Option<u64>) -> Self {
        let (object, version) = (request.key.clone(), request.version.id);
        let held_only = request.access == Access::HeldOnly;
        Self {
            object,
            version,
            held_only,
            other_than: other_than.filter(|_| !held_only),
            is_range: false,
        }
    }

    pub(super) fn for_a_range(self) -> Self {
        Self { is_range: true, ..self }
    }
}

impl Table {
    /// Follows the running fill, unless there is none, a purge has overtaken it, or it may be
    /// waiting for this very request. Only the purges that had ended when the request `arrived`
    /// count, so that a stream of them cannot give each request a fill of its own.
    pub(super) fn enter(
        &self,
        key: FillKey,
        request: &CopyRequest,
        [arrived, begun]: [Fence; 2],
        fences: &Fences,
    ) -> Role {
        let entry = self.running.entry(key.clone());
        if let Entry::Occupied(running) = &entry
            && let Some(role) = running.get().follow(request, arrived, fences)
        {
            self.followers.fetch_add(1, Relaxed);
            return role;
        }
        let state = Mutex::new(State::Waiting(Vec::new()));
        let depth = request.settings.depth();
        let fill = Arc::new(Fill { begun, depth, followers: AtomicU32::new(0), state });
        entry.insert(Arc::clone(&fill));
        Role::Lead(Lead { running: Arc::clone(&self.running), key, fill })
    }

    pub(super) fn has(&self, key: &FillKey) -> bool {
        self.running.contains_key(key)
    }

    /// How many requests have followed a fill so far.
    pub(super) fn followers(&self) -> u64 {
        self.followers.load(Relaxed)
    }
}

impl Fill {
    fn follow(&self, request: &CopyRequest, arrived: Fence, fences: &Fences) -> Option<Role> {
        if !may_follow(request.settings.depth(), self.depth) {
            return None;
        }
        let (state, key) = (&mut *self.state.lock(), request.key.borrowed());
        let in_doubt_since = Some(self.begun).filter(|&begun| begun < arrived);
        let is_overtaken = |begun| match &*state {
            State::Known(ending, _) => ending.is_overtaken(begun, key, fences),
            State::Waiting(_) => fences.overtook_by_name(begun, key),
        };
        if in_doubt_since.is_some_and(is_overtaken) || state.has_expired_for(request) {
            return None;
        }
        self.followers.fetch_add(request.requests(), Relaxed);
        Some(match state {
            State::Known(Ending::Shared(copy, trail), reserved) => {
                let trail = Trail { reserved: reserved.upgrade(), ..trail.clone() };
                Role::Join(Ending::Shared(Arc::clone(copy), trail))
            }
            State::Known(ending, _) => Role::Join(ending.clone()),
            State::Waiting(waiters) => {
                if waiters.len() == waiters.capacity() {
                    waiters.retain(|waiter| !waiter.is_closed());
                }
                let (waiter, ending) = oneshot::channel();
                waiters.push(waiter);
                Role::Wait(Waiter { ending, in_doubt_since })
            }
        })
    }
}

impl State {
    /// A source's fill stays in the table after its end, and may outlast its copy's lifetime there.
    fn has_expired_for(&self, request: &CopyRequest) -> bool {
        let Self::Known(Ending::Shared(copy, _), _) = self else { return false };
        matches!(&copy.payload, Payload::Arriving(reader) if reader.has_ended())
            && request.usability(&copy.head, Time::now()) != Usability::Fresh
    }
}

impl Ending {
    fn is_overtaken(&self, begun: Fence, key: KeyRef<'_>, fences: &Fences) -> bool {
        match self {
            Self::Shared(copy, _) => fences.overtook(begun, key, &copy.head),
            Self::Unshared | Self::Withheld | Self::NoRoom | Self::Failed(_) => {
                fences.may_have_overtaken(begun, key)
            }
        }
    }
}

impl Waiter {
    /// `None` if the fill turns out to be from before a purge that the request came after.
    pub(super) async fn ending(self, key: KeyRef<'_>, fences: &Fences) -> Option<Ending> {
        let ending = self.ending.await.unwrap_or(Ending::Unshared);
        let is_overtaken = |begun| ending.is_overtaken(begun, key, fences);
        (!self.in_doubt_since.is_some_and(is_overtaken)).then_some(ending)
    }
}

impl Lead {
    pub(super) fn tell(&self, ending: Ending) {
        let is_arriving = |copy: &CachedCopy| matches!(copy.payload, Payload::Arriving(_));
        if !matches!(&ending, Ending::Shared(copy, _) if is_arriving(copy)) {
            // First, or a follower that tries again would find this fill once more.
            self.close();
        }
        let mut known = ending.clone();
        let reserved =
            if let Ending::Shared(_, trail) = &mut known { trail.reserved.take() } else { None };
        let known = State::Known(known, reserved.as_ref().map_or_else(Weak::new, Arc::downgrade));
        let state = std::mem::replace(&mut *self.fill.state.lock(), known);
        if let State::Waiting(waiters) = state {
            waiters.into_iter().for_each(|waiter| drop(waiter.send(ending.clone())));
        }
    }

    pub(super) fn followers(&self) -> u32 {
        self.fill.followers.load(Relaxed)
    }

    fn close(&self) {
        self.running.remove_if(&self.key, |_, fill| Arc::ptr_eq(fill, &self.fill));
    }
}

impl Drop for Lead {
    fn drop(&mut self) {
        self.close();
    }
}
