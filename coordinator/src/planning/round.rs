//! One round after another.

use std::{
    sync::{Arc, atomic::Ordering::SeqCst},
    time::{Duration, Instant},
};

use anyhow::Result;
use enroute_cluster_file::ClusterFile;
use enroute_placement::planner::Planner;
use enroute_protocol::timing::GRACE;
use tokio::{
    sync::{mpsc, watch},
    task::spawn_blocking,
    time::{sleep, sleep_until},
};
use tracing::{debug, error};

use super::{
    background,
    demand::Demand,
    published::Published,
    service::{Planning, Request, RoundResult},
};
use crate::{
    members::{measured_cluster, measured_versions},
    store::Store,
};

/// Nodes tend to come and go together, so a change waits this long for more.
const DEBOUNCE: Duration = Duration::from_millis(300);

struct Rounds<'a> {
    planning: &'a Planning,
    file: watch::Receiver<Arc<ClusterFile>>,
    presence: watch::Receiver<()>,
    began: Instant,
    last_round: Instant,
}

/// Plans on each interval, on request, and when the cluster has changed, until the store fails.
pub(super) async fn repeat(
    planning: &Planning,
    store: &Store,
    mut requests: mpsc::Receiver<Request>,
) -> Result<()> {
    let mut rounds = Rounds {
        planning,
        file: planning.config.subscribe(),
        presence: planning.members.presence.subscribe(),
        began: Instant::now(),
        last_round: Instant::now(),
    };
    let mut next_save = Instant::now();
    loop {
        let mut waiting = Vec::new();
        tokio::select! {
            _ = requests.recv_many(&mut waiting, usize::MAX) => rounds.collect().await,
            () = rounds.due() => {}
        }
        let outcome = rounds.plan().await;
        match &outcome {
            Ok(published) => {
                store.set_epoch(published.epoch).await?;
                planning.epoch.store(published.epoch, SeqCst);
                let last = planning.published.send_replace(Some(Arc::clone(published)));
                // Freeing a large plan takes long enough to hold up a purge.
                spawn_blocking(move || drop(last));
                debug!(epoch = published.epoch, plan = ?published.summary, "planned");
            }
            Err(error) => error!(%error, "a round failed; the last plan stays"),
        }
        if Instant::now() >= next_save {
            let bytes = planning.save_demand(store).await;
            next_save = Instant::now() + store.snapshot_pause(bytes);
        }
        for Request(reply) in waiting {
            let _ = reply.send(outcome.clone());
        }
    }
}

impl Rounds<'_> {
    async fn due(&mut self) {
        loop {
            let interval = self.planning.config.current().planner.interval;
            let changed = tokio::select! {
                biased;
                () = sleep_until((self.last_round + interval).into()) => false,
                Ok(()) = self.file.changed() => true,
                Ok(()) = self.presence.changed() => true,
            };
            if changed {
                sleep(DEBOUNCE).await;
            }
            self.settle().await;
            if !changed || self.is_outdated() {
                return;
            }
        }
    }

    /// Waits for the nodes that are joining or may be back in a moment. Planning without one would
    /// move its copies away, and then back.
    async fn settle(&self) {
        let deadline = Instant::now() + GRACE;
        for member in self.planning.members.of(&self.planning.config.current()) {
            member.reaches(deadline, |state| state.connected).await;
        }
    }

    /// Whether the nodes follow a plan that was made for another cluster, or by another leader.
    fn is_outdated(&self) -> bool {
        let Some(published) = self.planning.published() else {
            return self.planning.epoch() > 0;
        };
        let file = self.planning.config.current();
        let mut members = self.planning.members.of(&file).into_iter();
        !Arc::ptr_eq(&file, &published.file)
            || members
                .any(|it| it.state.borrow().connected != published.for_node(&it.name).is_some())
    }

    async fn collect(&self) {
        self.settle().await;
        let collect = &self.planning.collect;
        collect.send_modify(|id| *id += 1);
        let (id, deadline) = (*collect.borrow(), Instant::now() + GRACE);
        for member in self.planning.members.of(&self.planning.config.current()) {
            member.reaches(deadline, |state| state.collected >= id).await;
        }
    }

    async fn plan(&mut self) -> RoundResult {
        let planning @ Planning { members, config, .. } = self.planning;
        let file = config.current();
        members.prune(&file);
        let members = members.of(&file);
        let (cluster, versions) =
            (measured_cluster(&file, &members), measured_versions(&file, &members));
        let (now, mut planner) = (self.began.elapsed(), planning.planner.lock().clone());
        let remembered = planner.clone();
        let gather = move |demand: &mut Demand| {
            demand.follow(file);
            demand.close_round(now, cluster, versions, &remembered)
        };
        let (epoch, last) = (planning.epoch() + 1, planning.published());
        let solved = async {
            let gathered = planning.with_demand(gather).await?;
            let solve = move || {
                let started = Instant::now();
                let plan = gathered.own.plan(&mut planner);
                (Published::new(epoch, gathered, plan, started.elapsed(), last.as_deref()), planner)
            };
            background::run(solve).await
        };
        let solved = solved.await;
        self.last_round = Instant::now();
        // If the round has panicked, the next one starts with a planner that remembers nothing.
        let (published, planner) = match solved {
            Ok((published, planner)) => (Ok(Arc::new(published)), planner),
            Err(refusal) => (Err(refusal), Planner::new()),
        };
        let last = std::mem::replace(&mut *planning.planner.lock(), planner);
        spawn_blocking(move || drop(last));
        published
    }
}
