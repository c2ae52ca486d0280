//! What the rest of the coordinator asks of planning, and what the rounds leave for it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use anyhow::Result;
use enroute_placement::planner::Planner;
use enroute_proto::{Replanned, Report};
use parking_lot::Mutex;
use prost::Message;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot, watch},
    task::spawn_blocking,
};
use tracing::warn;

use super::{background, demand::Demand, published::Published, snapshot};
use crate::{
    config::Config,
    members::{Member, Members},
    refusal::Refusal,
    store::Store,
    tenure::Tenure,
};

/// Reports that may wait to be counted.
const BACKLOG_BYTES: usize = 32 << 20;
const WAITING_REPLANS: usize = 256;
/// For the nodes to fetch a plan's copies, before `replan` says who has not.
const FILL_TIMEOUT: Duration = Duration::from_secs(120);

pub(super) type RoundResult = Result<Arc<Published>, Refusal>;

/// A call for a round on fresh counts.
pub(super) struct Request(pub(super) oneshot::Sender<RoundResult>);

pub(crate) struct Planning {
    tenure: Arc<Tenure>,
    pub(super) config: Arc<Config>,
    pub(super) members: Arc<Members>,
    /// Held for long stretches, so never taken on an async thread.
    demand: Arc<Mutex<Demand>>,
    known_objects: AtomicU64,
    /// As the last round left it.
    pub(super) planner: Mutex<Planner>,
    /// The newest in the store.
    pub(super) epoch: AtomicU64,
    pub(super) published: watch::Sender<Option<Arc<Published>>>,
    pub(super) collect: watch::Sender<u64>,
    requests: mpsc::Sender<Request>,
    reports: mpsc::UnboundedSender<Submitted>,
    backlog: Arc<Semaphore>,
}

pub(super) struct Submitted {
    from: Arc<Member>,
    report: Report,
    _room: Option<OwnedSemaphorePermit>,
}

/// The work that [`Planning`] has been asked for.
pub(crate) struct Queues {
    pub(super) requests: mpsc::Receiver<Request>,
    pub(super) reports: mpsc::UnboundedReceiver<Submitted>,
}

impl Planning {
    pub(crate) async fn resume(
        epoch: u64,
        snapshot: Option<Vec<u8>>,
        tenure: &Arc<Tenure>,
        config: &Arc<Config>,
        members: &Arc<Members>,
    ) -> Result<(Self, Queues)> {
        let file = config.current();
        let restore = move || {
            let saved = snapshot.map(|bytes| snapshot::decode(&bytes)).transpose();
            let saved = saved.inspect_err(|error| warn!(%error, "counting demand starts afresh"));
            let saved = saved.ok().flatten();
            let planner = saved.as_ref().map(|saved| saved.planner.clone()).unwrap_or_default();
            (Demand::resume(saved, file), planner)
        };
        let (demand, planner) = spawn_blocking(restore).await?;
        let (requests, asked) = mpsc::channel(WAITING_REPLANS);
        let (reports, submitted) = mpsc::unbounded_channel();
        let planning = Self {
            tenure: Arc::clone(tenure),
            config: Arc::clone(config),
            members: Arc::clone(members),
            known_objects: AtomicU64::new(demand.known_objects()),
            demand: Arc::new(Mutex::new(demand)),
            planner: Mutex::new(planner),
            epoch: AtomicU64::new(epoch),
            published: watch::Sender::new(None),
            collect: watch::Sender::new(0),
            requests,
            reports,
            backlog: Arc::new(Semaphore::new(BACKLOG_BYTES)),
        };
        Ok((planning, Queues { requests: asked, reports: submitted }))
    }

    pub(crate) fn epoch(&self) -> u64 {
        self.epoch.load(SeqCst)
    }

    pub(crate) fn known_objects(&self) -> u64 {
        self.known_objects.load(SeqCst)
    }

    /// `None` before this term's first round.
    pub(crate) fn published(&self) -> Option<Arc<Published>> {
        self.published.borrow().clone()
    }

    pub(crate) fn subscribe(&self) -> watch::Receiver<Option<Arc<Published>>> {
        self.published.subscribe()
    }

    /// The id of the newest call for counts.
    pub(crate) fn collections(&self) -> watch::Receiver<u64> {
        self.collect.subscribe()
    }

    /// Puts a report in line to be counted, once there is room.
    pub(crate) async fn submit(&self, from: Arc<Member>, report: Report) -> Result<(), Refusal> {
        let room = Arc::clone(&self.backlog).acquire_many_owned(room_for(&report)).await.ok();
        self.reports.send(Submitted { from, report, _room: room }).map_err(|_| Refusal::NotLeading)
    }

    /// As [`Self::submit`], for a caller that must not wait. Without room, only the `collect_id`
    /// goes in line. Returns for how many objects the demand was dropped.
    pub(crate) fn offer(&self, from: &Arc<Member>, mut report: Report) -> usize {
        let room = Arc::clone(&self.backlog).try_acquire_many_owned(room_for(&report)).ok();
        let dropped = if room.is_some() { 0 } else { std::mem::take(&mut report.objects).len() };
        if !report.objects.is_empty() || report.collect_id != 0 {
            // It fails only once the term is over, and the stream with it.
            let _ = self.reports.send(Submitted { from: Arc::clone(from), report, _room: room });
        }
        dropped
    }

    /// Runs `work` off the async threads.
    pub(crate) async fn with_demand<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Demand) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let demand = Arc::clone(&self.demand);
        let (result, known) = spawn_blocking(move || {
            let mut demand = demand.lock();
            (work(&mut demand), demand.known_objects())
        })
        .await?;
        self.known_objects.store(known, SeqCst);
        Ok(result)
    }

    /// Returns the bytes written. Demand can be counted again, so a failure is only logged.
    pub(crate) async fn save_demand(&self, store: &Store) -> usize {
        let (limit, planner) = (store.snapshot_limit(), self.planner.lock().clone());
        let save = async {
            let saved = self.with_demand(|demand| demand.save(planner)).await?;
            let snapshot = background::run(move || snapshot::encode(saved, limit)).await??;
            let bytes = snapshot.len();
            store.save_snapshot(snapshot).await.map(|()| bytes)
        };
        save.await.inspect_err(|error| warn!("demand was not saved: {error:#}")).unwrap_or(0)
    }

    /// Counts the reports as they come.
    pub(super) async fn count(
        &self,
        mut reports: mpsc::UnboundedReceiver<Submitted>,
    ) -> Result<()> {
        loop {
            let mut batch = Vec::new();
            reports.recv_many(&mut batch, 256).await;
            let file = self.config.current();
            let record = move |demand: &mut Demand| {
                demand.follow(file);
                for Submitted { from, report, .. } in batch {
                    demand.record(&from.name, &report.objects);
                    if report.collect_id != 0 {
                        from.state.send_modify(|state| state.collected = report.collect_id);
                    }
                }
            };
            self.with_demand(record).await?;
        }
    }

    /// Collects counts, plans, and waits until the nodes have tried every copy.
    pub(crate) async fn replan(&self) -> Result<Replanned, Refusal> {
        self.tenure
            .during(async {
                self.config.reload().await;
                let (request, made) = oneshot::channel();
                self.requests.try_send(Request(request)).map_err(|_| Refusal::Busy)?;
                let published = made.await.map_err(|_| Refusal::NotLeading)??;
                Ok(self.filled(&published).await)
            })
            .await
    }

    async fn filled(&self, published: &Published) -> Replanned {
        let (epoch, deadline) = (published.epoch, Instant::now() + FILL_TIMEOUT);
        let mut outcome = Replanned { epoch, plan: Some(published.summary), ..Default::default() };
        for member in self.members.of(&published.file) {
            if published.for_node(&member.name).is_some() {
                member
                    .reaches(deadline, |it| it.filled.epoch.max(it.rejected_epoch) >= epoch)
                    .await;
            }
            match &member.state.borrow().filled {
                filled if filled.epoch < epoch => outcome.unreached.push(member.name.clone()),
                filled => outcome.missing_copies += filled.missing.len() as u64,
            }
        }
        outcome
    }
}

fn room_for(report: &Report) -> u32 {
    (size_of::<Submitted>() + report.encoded_len()).min(BACKLOG_BYTES) as u32
}

#[cfg(test)]
mod tests {
    use enroute_proto::ObjectReport;

    use super::*;

    #[tokio::test]
    async fn a_full_backlog_drops_offered_demand_but_not_the_answer_to_a_collect() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let text = "origin.url = 'http://127.0.0.1:9'\n[[node]]\nname = 'edge'";
        std::fs::write(&file, text).unwrap();
        let (config, members) = (Config::load(file.path()).unwrap().into(), Members::new().into());
        let tenure = Tenure::new(1, "log".into()).into();
        let (planning, mut queues) =
            Planning::resume(0, None, &tenure, &config, &members).await.unwrap();
        let report = |collect_id, bytes| {
            let objects = vec![ObjectReport { object: "a".repeat(bytes), ..Default::default() }];
            Report { collect_id, objects, ..Report::default() }
        };
        let edge = members.named("edge");
        assert_eq!(planning.offer(&edge, report(0, BACKLOG_BYTES)), 0);
        assert_eq!(planning.offer(&edge, report(0, 1)), 1);
        assert_eq!(planning.offer(&edge, report(4, 1)), 1);
        let mut next =
            || queues.reports.try_recv().map(|it| (it.report.collect_id, it.report.objects.len()));
        assert_eq!([next().ok(), next().ok(), next().ok()], [Some((0, 1)), Some((4, 0)), None]);
    }
}
