//! One fill, from its start until its copy has been offered to the store.

use std::{sync::Arc, time::Instant};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{Lead, Message, Outcome, Reply, pump::Pump};
use crate::{
    budget::Share,
    caching::Forward,
    failure::Failure,
    node::Node,
    request::Want,
    settings::{VersionId, millis},
    store::{CachedCopy, Fence, Payload, PolicyHints},
};

/// What a request knew when it found that it needs a fill.
#[derive(Clone)]
pub(crate) struct Start {
    /// Taken before `held` was looked up.
    pub(crate) begun: Fence,
    /// The copy that the request could not use as it is.
    pub(crate) held: Option<Arc<CachedCopy>>,
    pub(crate) why: Forward,
}

pub(crate) struct Job {
    pub(super) node: Arc<Node>,
    pub(super) want: Arc<Want>,
    pub(super) begun: Fence,
    pub(super) held: Option<Arc<CachedCopy>>,
    pub(super) why: Forward,
    /// Upstream sees the request's own method, conditions and range: no copy is expected of it.
    pub(super) as_sent: bool,
    /// The body that is left to carry once the head is known.
    pub(super) pump: Mutex<Option<Pump>>,
    lead: Option<Lead>,
    started: Instant,
}

impl Job {
    pub(crate) fn new(node: &Arc<Node>, want: &Arc<Want>, start: Start) -> Self {
        let Start { begun, held, why } = start;
        let (node, want, started) = (Arc::clone(node), Arc::clone(want), Instant::now());
        Self {
            node,
            want,
            begun,
            held,
            why,
            as_sent: false,
            pump: Mutex::new(None),
            lead: None,
            started,
        }
    }

    pub(crate) fn leading(self, lead: Lead) -> Self {
        Self { lead: Some(lead), ..self }
    }

    pub(crate) fn unaltered(self) -> Self {
        Self { as_sent: true, ..self }
    }

    /// Starts the job. It runs to its end whether or not the result is awaited.
    pub(crate) fn spawn(self) -> impl Future<Output = Result<Reply, Failure>> {
        let (leader, result) = oneshot::channel();
        match self.node.fills.running.take(1, self.want.settings.limits.fills) {
            Some(share) => drop(tokio::spawn(self.run(leader, share))),
            None => self.announce(Err(Failure::Overloaded("connections")), leader),
        }
        async { result.await.unwrap_or(Err(Failure::Internal("the fill was abandoned"))) }
    }

    /// Boxed, since a job may wait for another that fetches its source.
    fn run(
        mut self,
        leader: oneshot::Sender<Result<Reply, Failure>>,
        share: Share,
    ) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            let result = self.produce().await;
            self.announce(result, leader);
            if let Some(pump) = self.pump.get_mut().take() {
                pump.run(&mut self).await;
            }
            drop(share);
        })
    }

    /// Tells the followers and the leader, and notes whether the next requests should wait at all.
    fn announce(
        &self,
        result: Result<Reply, Failure>,
        leader: oneshot::Sender<Result<Reply, Failure>>,
    ) {
        let fills = &self.node.fills;
        let outcome = match &result {
            Err(failure) => Outcome::Failed(failure.clone()),
            Ok(Reply { message: Message::Copy(copy), trail })
                if trail.keep.is_ok() && copy.head.suits_followers() =>
            {
                fills.marks.clear(fills.mark(&self.want));
                Outcome::Shared(Arc::clone(copy), trail.clone())
            }
            Ok(reply) if reply.message.head().status().is_server_error() => {
                Outcome::Failed(Failure::Status(reply.message.head().status()))
            }
            Ok(reply) => {
                if reply.is_uncacheable() {
                    fills.marks.set(fills.mark(&self.want));
                }
                Outcome::Unshared
            }
        };
        if let Some(lead) = &self.lead {
            lead.tell(outcome);
        }
        let _ = leader.send(result);
    }

    /// Offers a whole copy to the store. True if memory holds it now.
    pub(super) async fn keep(&self, copy: &CachedCopy, derived_from: Option<usize>) -> bool {
        let (store, key) = (&self.node.store, &self.want.key);
        let requests = self.want.requests() + self.lead.as_ref().map_or(0, Lead::followers);
        let kept = store.keep(key, copy, PolicyHints { requests, derived_from }, self.begun);
        if let (Err(Failure::NoRoom), Payload::Memory(_)) = (&kept, &copy.payload)
            && self.want.is_for_the_plan()
        {
            Box::pin(store.keep_on_disk(key, copy, self.begun)).await;
        }
        kept.is_ok()
    }

    /// Takes no more followers.
    pub(super) fn close(&mut self) {
        self.lead = None;
    }

    pub(super) fn elapsed_ms(&self) -> f64 {
        millis(self.started.elapsed())
    }

    /// What getting this version from upstream has just cost.
    pub(super) fn measure(&self, version: VersionId) -> f64 {
        let ms = self.elapsed_ms();
        if version == self.want.version().id {
            self.want.settings.costs.record_upstream(self.want.version, ms);
        }
        ms
    }
}
