//! One spell as the leader, and the loop that goes from each to the next.
//!
//! All that a leader knows lives in its [`Term`] or in the store. Whatever goes wrong with the
//! store therefore has one remedy: end the term, and start another from what is durable.

use std::{sync::Arc, time::Duration};

use anyhow::{Result, anyhow};
use tokio::{
    sync::{Notify, watch},
    time::sleep,
};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use crate::{
    changes::Changes,
    config::Config,
    log::UpdateLog,
    members::Members,
    planning::Planning,
    refusal::Refusal,
    removals::Removals,
    store::{Backend, State, Store, UnknownFormat},
    updates::Updates,
    view::History,
};

const RETRY_PAUSE: Duration = Duration::from_secs(1);

pub(crate) struct Term {
    pub(crate) number: u64,
    pub(crate) log_id: String,
    pub(crate) config: Arc<Config>,
    pub(crate) members: Members,
    pub(crate) log: UpdateLog,
    pub(crate) changes: Changes,
    pub(crate) removals: Removals,
    pub(crate) updates: Updates,
    pub(crate) planning: Planning,
    pub(crate) history: History,
    pub(crate) ended: CancellationToken,
    /// A node has seen more of this log than the store holds.
    pub(crate) outrun: Notify,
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
            term.ended.cancel();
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
        let (log, appends) = UpdateLog::new(state.log);
        let (planning, queues) =
            Planning::resume(state.epoch, state.snapshot, self.config.current()).await?;
        let term = Arc::new(Term {
            number: state.term,
            log_id: state.log_id,
            config: Arc::clone(&self.config),
            members: Members::new(),
            log,
            changes: Changes::default(),
            removals: Removals::default(),
            updates: Updates::new(),
            planning,
            history: History::default(),
            ended: CancellationToken::new(),
            outrun: Notify::new(),
        });
        info!(term = term.number, epoch = state.epoch, sequence = term.log.head(), "leading");
        self.term.send_replace(Some(Arc::clone(&term)));
        tokio::select! {
            failed = term.log.write(appends, store) => failed,
            failed = queues.run(&term, store) => failed,
            never = term.history.record(&term) => match never {},
            () = term.outrun.notified() => start_afresh(store).await,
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

impl Term {
    /// The result of `work`, unless the term ends first.
    pub(crate) async fn during<T>(
        &self,
        work: impl Future<Output = Result<T, Refusal>>,
    ) -> Result<T, Refusal> {
        self.ended.run_until_cancelled(work).await.unwrap_or(Err(Refusal::NotLeading))
    }
}
