//! Fills: getting a copy that is not held, once for all the requests that wait for it.
//!
//! The first request leads: it starts a [`Job`], which runs as a task of its own, so that no client
//! can strand the others by leaving. Later requests follow, from the job's start until its body has
//! been offered to the store.

mod exchange;
mod job;
mod marks;
mod pump;
mod reply;
mod steps;

use std::{
    hash::BuildHasher,
    sync::{
        Arc,
        atomic::{AtomicU32, AtomicU64, Ordering::Relaxed},
    },
};

use dashmap::{DashMap, Entry};
use enroute_object::Key;
use foldhash::quality::RandomState;
use parking_lot::Mutex;
use tokio::sync::oneshot;

pub(crate) use job::{Job, Start};
pub(crate) use reply::{Message, Passing, Reply, Trail};

use crate::{
    budget::Budget,
    failure::Failure,
    request::Want,
    settings::VersionId,
    store::{CachedCopy, Fence, Fences, Payload},
};
use marks::Marks;

type Table = DashMap<FillKey, Arc<Fill>, RandomState>;

#[derive(Default)]
pub(crate) struct Fills {
    table: Arc<Table>,
    marks: Marks,
    running: Budget,
    followers: AtomicU64,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct FillKey {
    object: Key,
    version: VersionId,
    lane: Lane,
}

/// Tells apart fills of one version that cannot share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Lane {
    Main,
    /// Those that never ask upstream. A node that waits for one may be upstream of another.
    HeldOnly,
    /// For the requests that this variant did not suit.
    Besides(u64),
}

struct Fill {
    begun: Fence,
    followers: AtomicU32,
    state: Mutex<State>,
}

enum State {
    Waiting(Vec<oneshot::Sender<Outcome>>),
    Known(Outcome),
}

/// What a fill tells its followers.
#[derive(Clone)]
pub(crate) enum Outcome {
    Shared(Arc<CachedCopy>, Trail),
    /// The response was the leader's alone.
    Unshared,
    Failed(Failure),
}

pub(crate) enum Role {
    Lead(Lead),
    Wait(oneshot::Receiver<Outcome>),
    /// The head has come already.
    Join(Outcome),
}

/// The duty to tell a fill's followers its outcome. Dropping it closes the fill to new ones, and
/// wakes those that were never told.
pub(crate) struct Lead {
    table: Arc<Table>,
    key: FillKey,
    fill: Arc<Fill>,
}

impl Fills {
    /// Follows the running fill, unless there is none or a purge has overtaken it.
    pub(crate) fn enter(&self, want: &Want, lane: Lane, begun: Fence, fences: &Fences) -> Role {
        let key = FillKey { object: want.key.clone(), version: want.version().id, lane };
        let entry = self.table.entry(key.clone());
        if let Entry::Occupied(running) = &entry
            && let Some(role) = running.get().follow(want, fences)
        {
            self.followers.fetch_add(1, Relaxed);
            return role;
        }
        let state = Mutex::new(State::Waiting(Vec::new()));
        let fill = Arc::new(Fill { begun, followers: AtomicU32::new(0), state });
        entry.insert(Arc::clone(&fill));
        Role::Lead(Lead { table: Arc::clone(&self.table), key, fill })
    }

    /// Whether the last response for this version was for one request alone.
    pub(crate) fn is_marked(&self, want: &Want) -> bool {
        self.marks.has(self.mark(want))
    }

    fn mark(&self, want: &Want) -> u64 {
        self.table.hasher().hash_one((&want.key, want.version().id))
    }

    pub(crate) fn followers(&self) -> u64 {
        self.followers.load(Relaxed)
    }

    pub(crate) fn running(&self) -> u64 {
        self.running.used()
    }
}

impl Fill {
    fn follow(&self, want: &Want, fences: &Fences) -> Option<Role> {
        let state = &mut *self.state.lock();
        // Until the head has come, the response may have any tag.
        let is_overtaken = || match &*state {
            State::Known(Outcome::Shared(copy, _)) => {
                fences.overtook(self.begun, want.key.borrowed(), &copy.head)
            }
            _ => fences.may_have_overtaken(self.begun, want.key.borrowed()),
        };
        if fences.now() > self.begun && is_overtaken() {
            return None;
        }
        self.followers.fetch_add(want.requests(), Relaxed);
        Some(match state {
            State::Known(outcome) => Role::Join(outcome.clone()),
            State::Waiting(waiters) => {
                if waiters.len() == waiters.capacity() {
                    waiters.retain(|waiter| !waiter.is_closed());
                }
                let (waiter, outcome) = oneshot::channel();
                waiters.push(waiter);
                Role::Wait(outcome)
            }
        })
    }
}

impl Lead {
    fn tell(&self, outcome: Outcome) {
        let is_arriving = |copy: &CachedCopy| matches!(copy.payload, Payload::Arriving(_));
        if !matches!(&outcome, Outcome::Shared(copy, _) if is_arriving(copy)) {
            // First, or a follower that tries again would find this fill once more.
            self.close();
        }
        let state = std::mem::replace(&mut *self.fill.state.lock(), State::Known(outcome.clone()));
        if let State::Waiting(waiters) = state {
            waiters.into_iter().for_each(|waiter| drop(waiter.send(outcome.clone())));
        }
    }

    fn followers(&self) -> u32 {
        self.fill.followers.load(Relaxed)
    }

    fn close(&self) {
        self.table.remove_if(&self.key, |_, fill| Arc::ptr_eq(fill, &self.fill));
    }
}

impl Drop for Lead {
    fn drop(&mut self) {
        self.close();
    }
}

impl Outcome {
    /// The reply for a follower, unless the body has been cut off in the meantime.
    pub(crate) fn reply(copy: Arc<CachedCopy>, trail: &Trail) -> Option<Reply> {
        let is_cut_off = matches!(&copy.payload, Payload::Arriving(reader) if reader.has_failed());
        (!is_cut_off).then(|| Reply { message: Message::Copy(copy), trail: trail.followed() })
    }
}
