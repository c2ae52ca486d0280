//! One spell as the leader, and the loop that goes from each to the next.
//!
//! All that a leader knows lives in its [`Term`] or in the store. Whatever goes wrong with the
//! store therefore has one remedy: end the term, and start another from what is durable.

use std::{sync::Arc, time::Duration};

use anyhow::{Result, anyhow};
use tokio::{sync::watch, time::sleep};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use crate::{
    config::Config,
    log::UpdateLog,
    members::Members,
    planning::{self, Planning},
    refusal::Refusal,
    removals::Removals,
    store::{Backend, State, Store, UnknownFormat},
    stream::{Sources, Streams},
    tenure::Tenure,
    updates::Updates,
    view::{Explainer, History, Overview},
};

const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// The parts that take calls.
pub(crate) struct Term {
    tenure: Arc<Tenure>,
    pub(crate) streams: Streams,
    pub(crate) updates: Arc<Updates>,
    pub(crate) planning: Arc<Planning>,
    pub(crate) overview: Overview,
    pub(crate) explainer: Explainer,
    pub(crate) history: History,
}

/// Whether this process leads, and in which term.
#[derive(Clone)]
pub(crate) struct Leadership {
    pub(crate) config: Arc<Config>,
    term: watch::Sender<Option<Arc<Term>>>,
}

impl Leadership {
    pub(crate) fn new(config: Arc<Config>) -> Self {
        Self { config, term: watch::Sender::new(None) }
    }

    pub(crate) fn term(&self) -> Result<Arc<Term>, Refusal> {
        self.term.borrow().clone().ok_or(Refusal::NotLeading)
    }

    pub(crate) fn subscribe(&self) -> watch::Receiver<Option<Arc<Term>>> {
        self.term.subscribe()
    }

    pub(crate) async fn begun(&self) {
        let _ = self.subscribe().wait_for(Option::is_some).await;
    }

    /// Leads whenever it may, until `stop`. Fails only where trying again would not help.
    pub(crate) async fn pursue(&self, backend: &Backend, stop: &CancellationToken) -> Result<()> {
        let mut may_recover = matches!(backend, Backend::Etcd(_));
        let mut last_failure = String::new();
        while let Some(won) = stop.run_until_cancelled(backend.lead()).await {
            let outcome = match won {
                Ok((store, state)) => {
                    may_recover = true;
                    last_failure.clear();
                    self.lead(store, state, stop).await
                }
                Err(error) if !may_recover || error.is::<UnknownFormat>() => return Err(error),
                Err(error) => Err(error),
            };
            if let Err(error) = outcome.map_err(|error| format!("{error:#}")) {
                if error != last_failure {
                    warn!(error, "not leading");
                }
                last_failure = error;
                stop.run_until_cancelled(sleep(RETRY_PAUSE)).await;
            }
        }
        Ok(())
    }

    async fn lead(&self, store: Store, state: State, stop: &CancellationToken) -> Result<()> {
        let outcome = tokio::select! {
            outcome = self.serve_term(&store, state, stop) => outcome,
            lost = store.hold() => Err(lost),
        };
        if let Some(term) = self.term.send_replace(None) {
            term.tenure.ended.cancel();
        }
        store.resign().await;
        outcome
    }

    async fn serve_term(
        &self,
        store: &Store,
        state: State,
        stop: &CancellationToken,
    ) -> Result<()> {
        let (config, tenure) = (&self.config, Arc::new(Tenure::new(state.term, state.log_id)));
        let (members, removals) = (Arc::new(Members::new()), Arc::new(Removals::default()));
        let (log, appends) = UpdateLog::new(state.log);
        let (planning, queues) =
            Planning::resume(state.epoch, state.snapshot, &tenure, config, &members).await?;
        let (log, planning) = (Arc::new(log), Arc::new(planning));
        let updates = Arc::new(Updates::new(&tenure, config, &members, &log, &planning, &removals));
        let term = Arc::new(Term {
            streams: Streams::new(Sources {
                tenure: Arc::clone(&tenure),
                config: Arc::clone(config),
                members: Arc::clone(&members),
                log: Arc::clone(&log),
                planning: Arc::clone(&planning),
                removals,
            }),
            overview: Overview::new(tenure.term, config, &members, &log, &planning, &updates),
            explainer: Explainer::new(config, &members, &planning),
            history: History::default(),
            tenure,
            updates,
            planning,
        });
        info!(term = state.term, epoch = state.epoch, sequence = log.head(), "leading");
        self.term.send_replace(Some(Arc::clone(&term)));
        tokio::select! {
            failed = log.write(appends, store) => failed,
            failed = planning::run(&term.planning, queues, store) => failed,
            never = term.history.record(config, &members, &term.planning) => match never {},
            () = term.tenure.outrun.notified() => start_afresh(store).await,
            () = stop.cancelled() => {
                term.planning.save_demand(store).await;
                Ok(())
            }
        }
    }
}

/// Either another coordinator has led since, and the store refuses this write, or the store was
/// put back to an earlier day, and its numbers would be given out twice.
async fn start_afresh(store: &Store) -> Result<()> {
    store.rename_log().await?;
    Err(anyhow!("a node is ahead of the stored state, so the update log starts afresh"))
}
