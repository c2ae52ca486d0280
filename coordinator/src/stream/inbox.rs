//! From a node to the coordinator.

use std::sync::Arc;

use enroute_proto::{
    Delivered, Filled, Listening, NodeMessage, Removed, Report, Verdict, node_message::Kind,
};
use tokio::time::{Instant, timeout};
use tonic::Streaming;
use tracing::{info, warn};

use super::{SILENCE, Session, excerpt};

const MOST_MISSING: usize = 1000;

pub(super) async fn read(session: Arc<Session>, mut incoming: Streaming<NodeMessage>) {
    let mut last_heard = Instant::now();
    let listen = async {
        loop {
            match timeout(SILENCE, incoming.message()).await {
                Ok(Ok(Some(message))) => {
                    last_heard = Instant::now();
                    session.take(message).await;
                }
                Ok(Ok(None)) => return "it ended its stream",
                Ok(Err(_)) => return "its connection broke",
                Err(_) => return "it fell silent",
            }
        }
    };
    let reason = session.closed.run_until_cancelled(listen).await;
    session.close(last_heard, reason.unwrap_or("its stream was closed"));
}

impl Session {
    async fn take(&self, message: NodeMessage) {
        match message.kind {
            Some(Kind::Listening(listening)) => self.listening(listening),
            Some(Kind::Report(report)) => self.report(report).await,
            Some(Kind::Verdict(verdict)) => self.verdict(&verdict),
            Some(Kind::Filled(filled)) => self.filled(filled),
            Some(Kind::Applied(applied)) => self.applied(applied.sequence),
            Some(Kind::Removed(removed)) => self.removed(removed),
            Some(Kind::Delivered(delivered)) => self.delivered(delivered),
            // `None` is a kind from a later release.
            Some(Kind::Hello(_) | Kind::Heartbeat(_)) | None => {}
        }
    }

    fn listening(&self, listening: Listening) {
        let file = self.streams.config.current();
        let Some(node) = file.node_index(&self.member.name).map(|at| &file.nodes[at]) else {
            return;
        };
        let (mut joined, mut moved) = (false, false);
        self.note(|state| {
            let known = state.peer_address(node);
            state.listening = listening;
            moved = state.peer_address(node) != known;
            joined = !std::mem::replace(&mut state.connected, true);
        });
        if moved {
            self.streams.members.addresses.send_replace(());
        }
        if joined {
            info!(node = node.name, "a node has joined");
            self.streams.members.presence.send_replace(());
        }
    }

    async fn report(&self, mut report: Report) {
        let file = self.streams.config.current();
        self.note(|state| {
            state.measurements.take_from(&mut report, &file);
            if let Some(stats) = report.stats {
                state.meter.read(Instant::now(), stats);
            }
        });
        if !report.objects.is_empty() || report.collect_id != 0 {
            self.streams.planning.submit(Arc::clone(&self.member), report).await;
        }
    }

    fn verdict(&self, verdict: &Verdict) {
        let (epoch, error) = (verdict.epoch, excerpt(&verdict.error));
        if !error.is_empty() {
            let what = if epoch == 0 { "its configuration" } else { "a plan" };
            warn!(node = self.member.name, ?error, "a node has rejected {what}");
        }
        self.note(|state| match (epoch, error.is_empty()) {
            (0, _) => state.config_error = error,
            (_, true) => (state.epoch, state.plan_error) = (epoch, error),
            (_, false) => {
                state.plan_error = error;
                self.plan_rejected.notify_one();
            }
        });
    }

    fn filled(&self, mut filled: Filled) {
        filled.missing.truncate(MOST_MISSING);
        for copy in &mut filled.missing {
            copy.reason = excerpt(&copy.reason);
        }
        self.note(|state| state.filled = filled);
    }

    fn applied(&self, sequence: u64) {
        // A higher one would confirm purges that are yet to come.
        if sequence <= self.streams.log.head() {
            self.note(|state| state.sequence = state.sequence.max(sequence));
        }
    }

    fn removed(&self, Removed { copies }: Removed) {
        let head = self.streams.log.head();
        self.streams.removals.add(copies.into_iter().filter(|&(sequence, _)| sequence <= head));
    }

    fn delivered(&self, Delivered { sequence, hops }: Delivered) {
        self.note(|state| {
            let waiter = state.stream.as_mut().and_then(|it| it.deliveries.remove(&sequence));
            if let Some(waiter) = waiter {
                let _ = waiter.send(hops);
            }
        });
    }
}
