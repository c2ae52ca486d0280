//! Fills: getting a copy that is not held, once for all the requests that wait for it.
//!
//! [`Fills::obtain`] looks in both tiers, and then enters the `table`. The first request leads: it
//! starts a `job`, which runs as a task of its own, so that no client can strand the others by
//! leaving. The job's `steps` derive the copy or `fetch` it, and a `pump` carries its body. Later
//! requests follow, from the job's start until its body has been offered to the store.

mod back_off;
mod copy_request;
mod fetch;
mod follower;
mod hit_for_pass;
mod job;
mod pump;
mod ranges;
mod reply;
mod sink;
mod steps;
mod table;

use std::{sync::Arc, time::Instant};

use futures_util::future::BoxFuture;
use tokio::sync::oneshot;

pub(crate) use copy_request::{Access, CopyRequest, Purpose};
pub(crate) use reply::{Reply, Trail};

use crate::{
    budget::Budget,
    caching::{CacheStatus, Detail, Forward, Time, Usability},
    derive::Deriver,
    failure::Failure,
    message::Message,
    settings::millis,
    store::{CachedCopy, PolicyHints, Store},
    upstream::Upstream,
};
use back_off::BackOff;
use fetch::Produced;
use follower::Follower;
use hit_for_pass::HitForPass;
use job::{Job, Sharing, Start};
use steps::Sources;
use table::{Ending, FillKey, Lead, Role, Table};

pub(crate) struct Fills {
    store: Arc<Store>,
    deriver: Arc<Deriver>,
    upstream: Arc<dyn Upstream>,
    table: Table,
    hit_for_pass: HitForPass,
    back_off: BackOff,
    running: Budget,
}

type Leader = oneshot::Sender<Result<Reply, Failure>>;

enum Entered {
    Leading(Lead),
    /// How the fill ended, and whether the request waited for that.
    Followed(Ending, bool),
}

impl Fills {
    pub(crate) fn new(
        store: Arc<Store>,
        deriver: Arc<Deriver>,
        upstream: Arc<dyn Upstream>,
    ) -> Self {
        let (table, hit_for_pass, back_off, running) = Default::default();
        Self { store, deriver, upstream, table, hit_for_pass, back_off, running }
    }

    /// The reply to a request that was no plain hit: from disk, stale, or through a fill.
    pub(crate) async fn obtain(
        self: &Arc<Self>,
        request: &Arc<CopyRequest>,
    ) -> Result<Reply, Failure> {
        let mut follower = Follower::new(request, self.store.fences.now());
        let mut was_overtaken = false;
        loop {
            let begun = self.store.fences.now();
            let start = match self.find(request).await {
                Err(why) => Start { begun, held: None, why },
                Ok(copy) => match request.usability(&copy.head, Time::now()) {
                    Usability::Fresh => return Ok(Reply::local(copy, CacheStatus::Hit)),
                    Usability::Revalidate(why) => Start { begun, held: Some(copy), why },
                    Usability::StaleRefresh => {
                        let held = Some(Arc::clone(&copy));
                        self.refresh(request, Start { begun, held, why: Forward::Stale });
                        return Ok(Reply::local(copy, CacheStatus::Stale));
                    }
                },
            };
            let Some(result) = self.fill(request, &start, &mut follower).await else { continue };
            let result = stale_on_error(request, &start, result);
            // Nothing has been sent yet, so the client can still be spared the purged bytes.
            let is_purged = result.as_ref().is_ok_and(|it| self.is_overtaken(request, &start, it));
            if !is_purged || std::mem::replace(&mut was_overtaken, true) {
                return result;
            }
            follower.arrived = self.store.fences.now();
        }
    }

    /// Upstream's answer to the request's own conditions and range.
    pub(crate) async fn ask_as_sent(
        self: &Arc<Self>,
        request: &Arc<CopyRequest>,
    ) -> Result<Reply, Failure> {
        let start = Start { begun: self.store.fences.now(), held: None, why: Forward::UriMiss };
        self.spawn(request, start, Sharing::AsSent(None)).await
    }

    pub(crate) fn followers(&self) -> u64 {
        self.table.followers()
    }

    pub(crate) fn running(&self) -> u64 {
        self.running.used()
    }

    /// The copy for this request in either tier, fresh or not; else the reason that there is none.
    async fn find(&self, request: &CopyRequest) -> Result<Arc<CachedCopy>, Forward> {
        if request.access == Access::Bypass {
            return Err(Forward::Bypass);
        }
        let (key, version, mut why) =
            (request.key.borrowed(), request.version.id, Forward::UriMiss);
        if let Some(copies) = self.store.memory.copies(key) {
            match request.find(&copies) {
                Some(slot) => return Ok(slot.copy.share()),
                None if copies.has(version) => why = Forward::VaryMiss,
                None => {}
            }
        }
        if !self.store.is_on_disk(key, version) {
            return Err(why);
        }
        let hints = PolicyHints::answering(request.requests());
        let load = self.store.load(key, version, &request.headers, hints);
        Box::pin(load).await.filter(|copy| request.accepts(copy)).ok_or(why)
    }

    /// Leads or follows one fill. `None` if that had no answer for this request.
    async fn fill(
        self: &Arc<Self>,
        request: &Arc<CopyRequest>,
        start: &Start,
        follower: &mut Follower<'_>,
    ) -> Option<Result<Reply, Failure>> {
        if request.purpose.is_background()
            && let Err(failure) = self.back_off.check(request, &self.store.fences)
        {
            return Some(Err(failure));
        }
        let may_follow = matches!(request.access, Access::Full | Access::HeldOnly);
        let sharing = if !request.rules.may_share_fill() || self.hit_for_pass.contains(request) {
            Sharing::AsSent(None)
        } else if let Some(key) = follower.next_fill().filter(|_| may_follow) {
            if start.held.is_none()
                && ranges::goes_first(request, &self.store)
                && !self.table.has(&key)
            {
                return Box::pin(self.fetch_range(request, start, follower, key)).await;
            }
            match self.enter(key, request, start, follower).await? {
                Entered::Leading(lead) => Sharing::Leading(lead),
                Entered::Followed(ending, has_waited) => {
                    return follower.take(ending, has_waited, start);
                }
            }
        } else {
            Sharing::Alone
        };
        Some(self.spawn(request, start.clone(), sharing).await)
    }

    /// Passes the request's range on, and then fills the whole if the store wants it. A crowd waits
    /// for the first answer, since an origin that ignores ranges would send each of them the whole.
    async fn fetch_range(
        self: &Arc<Self>,
        request: &Arc<CopyRequest>,
        start: &Start,
        follower: &mut Follower<'_>,
        key: FillKey,
    ) -> Option<Result<Reply, Failure>> {
        let lead = match self.enter(key.for_a_range(), request, start, follower).await? {
            Entered::Leading(lead) => Some(lead),
            Entered::Followed(Ending::Unshared | Ending::NoRoom, _) => None,
            Entered::Followed(ending, has_waited) => {
                return follower.take(ending, has_waited, start);
            }
        };
        let asked = Instant::now();
        let reply = self.spawn(request, start.clone(), Sharing::AsSent(lead)).await;
        if let Ok(Reply { message, .. }) = &reply
            && let Some(length) = ranges::whole_length(message)
            && self.store.wants(
                &request.key,
                request.version.id,
                message.head(),
                length,
                millis(asked.elapsed()),
            )
        {
            self.refresh(request, start.clone());
        }
        Some(reply)
    }

    /// `None` if the fill that it followed turns out to be from before a purge.
    async fn enter(
        &self,
        key: FillKey,
        request: &CopyRequest,
        start: &Start,
        follower: &Follower<'_>,
    ) -> Option<Entered> {
        let fences = &self.store.fences;
        Some(match self.table.enter(key, request, [follower.arrived, start.begun], fences) {
            Role::Lead(lead) => Entered::Leading(lead),
            Role::Join(ending) => Entered::Followed(ending, false),
            Role::Wait(waiter) => {
                Entered::Followed(waiter.ending(request.key.borrowed(), fences).await?, true)
            }
        })
    }

    /// Starts a fill that nobody waits for, unless one is running or the last has just failed.
    fn refresh(self: &Arc<Self>, request: &Arc<CopyRequest>, start: Start) {
        if request.access == Access::Full
            && request.rules.may_share_fill()
            && self.back_off.check(request, &self.store.fences).is_ok()
            && let Role::Lead(lead) = self.table.enter(
                FillKey::of(request, None),
                request,
                [start.begun; 2],
                &self.store.fences,
            )
        {
            let (fills, request, begun) = (Arc::clone(self), Arc::clone(request), start.begun);
            let result = self.spawn(&request, start, Sharing::Leading(lead));
            tokio::spawn(async move { fills.back_off.record(&request, begun, &result.await) });
        }
    }

    /// A source is spared this check: the fill that derives from it is checked in its turn.
    fn is_overtaken(&self, request: &CopyRequest, start: &Start, reply: &Reply) -> bool {
        let fences = &self.store.fences;
        fences.now() > start.begun
            && reply.trail.keep.is_ok()
            && !matches!(request.purpose, Purpose::Source { .. })
            && fences.overtook(start.begun, request.key.borrowed(), reply.message.head())
    }

    /// Starts a job. It runs to its end whether or not the result is awaited.
    fn spawn(
        self: &Arc<Self>,
        request: &Arc<CopyRequest>,
        start: Start,
        sharing: Sharing,
    ) -> impl Future<Output = Result<Reply, Failure>> + use<> {
        let mut job = Job::new(Arc::clone(&self.store), Arc::clone(request), start, sharing);
        let (fills, (leader, result)) = (Arc::clone(self), oneshot::channel());
        // A flood of unsigned recipes leaves half of the fills to others.
        let limit = request.settings.limits.fills / if request.version.is_unsigned { 2 } else { 1 };
        match self.running.take(1, limit) {
            None => self.announce(&job, Err(Failure::Overloaded("connections")), leader),
            Some(share) => drop(tokio::spawn(async move {
                let _running = share;
                match steps::produce(&job, &fills.deriver, &*fills.upstream, &fills).await {
                    Err(failure) => fills.announce(&job, Err(failure), leader),
                    Ok(Produced { reply, pump }) => {
                        fills.announce(&job, Ok(reply), leader);
                        if let Some(pump) = pump {
                            pump.run(&mut job).await;
                        }
                    }
                }
            })),
        }
        async { result.await.unwrap_or(Err(Failure::Internal("the fill was abandoned"))) }
    }

    /// Tells the followers and the leader, and notes whether the next requests should wait at all.
    fn announce(&self, job: &Job, result: Result<Reply, Failure>, leader: Leader) {
        let is_background = job.request.purpose.is_background();
        if is_background {
            self.back_off.record(&job.request, job.start.begun, &result);
        }
        let ending = match &result {
            Err(_) if is_background => Ending::Withheld,
            Err(failure) => Ending::Failed(failure.clone()),
            Ok(Reply { message: Message::Copy(copy), trail })
                if trail.keep.is_ok() && copy.head.suits_followers() =>
            {
                self.hit_for_pass.remove(&job.request);
                Ending::Shared(Arc::clone(copy), trail.clone())
            }
            Ok(_) if is_background => Ending::Withheld,
            Ok(reply) if reply.message.head().status().is_server_error() => {
                Ending::Failed(Failure::Status(reply.message.head().status()))
            }
            Ok(reply) if reply.unkept().is_some() && !reply.is_uncacheable() => Ending::NoRoom,
            Ok(reply) => {
                if reply.is_uncacheable() {
                    self.hit_for_pass.insert(&job.request);
                }
                Ending::Unshared
            }
        };
        if let Some(lead) = job.lead() {
            lead.tell(ending);
        }
        let _ = leader.send(result);
    }
}

impl Sources for Arc<Fills> {
    fn source(
        &self,
        request: Arc<CopyRequest>,
        start: Option<Start>,
    ) -> BoxFuture<'_, Result<Reply, Failure>> {
        Box::pin(async move {
            match start {
                Some(start) => self.spawn(&request, start, Sharing::Alone).await,
                None => self.obtain(&request).await,
            }
        })
    }
}

/// Puts the held copy in the place of an error, where it allows that (RFC 5861 §4).
fn stale_on_error(
    request: &CopyRequest,
    start: &Start,
    result: Result<Reply, Failure>,
) -> Result<Reply, Failure> {
    let status =
        result.as_ref().map_or_else(Failure::status, |reply| reply.message.head().status());
    match &start.held {
        Some(held) if request.can_use_on_error(held, status) => {
            let status = CacheStatus::Forwarded(start.why, Detail::StaleOnError);
            Ok(Reply::local(Arc::clone(held), status))
        }
        _ => result,
    }
}
