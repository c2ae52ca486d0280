//! Drives one stream's [`Session`]. It waits for nothing but the stream and the term's news, so a
//! confirmation is read as soon as it has arrived.

use std::{collections::HashMap, sync::Arc, time::Instant};

use enroute_proto::{CoordinatorMessage, Hop, NodeMessage, Report};
use enroute_protocol::{
    coordinator::{Ending, News, Orders, Session},
    timing::SILENCE,
};
use tokio::{
    sync::{mpsc, oneshot},
    time::{sleep_until, timeout},
};
use tonic::{Status, Streaming};
use tracing::{info, warn};

use super::sources::Sources;
use crate::{
    members::{Delivery, Member},
    planning::NodePlan,
    refusal::Refusal,
};

type Said = Result<CoordinatorMessage, Status>;

pub(super) struct Conversation {
    sources: Arc<Sources>,
    member: Arc<Member>,
    session: Session<NodePlan>,
    outgoing: mpsc::Sender<Said>,
    /// Who waits for each delivery, by sequence. Dropping one tells them that the node has gone.
    waiting: HashMap<u64, oneshot::Sender<Vec<Hop>>>,
    /// The newest `Collect` that has been answered on this stream.
    collected: u64,
    /// For how many objects demand has been dropped.
    uncounted: usize,
}

/// What a node is told as its stream ends.
pub(super) fn last_words(ending: Ending) -> Vec<Said> {
    let Ending::NameTaken(last) = ending else { return Vec::new() };
    let not_found = Refusal::NotFound(last.name_taken.clone());
    vec![Ok(*last), Err(not_found.into())]
}

impl Conversation {
    pub(super) fn new(
        sources: &Arc<Sources>,
        member: Arc<Member>,
        session: Session<NodePlan>,
        outgoing: mpsc::Sender<Said>,
    ) -> Self {
        let (sources, waiting) = (Arc::clone(sources), HashMap::new());
        Self { sources, member, session, outgoing, waiting, collected: 0, uncounted: 0 }
    }

    pub(super) async fn run(
        mut self,
        incoming: Streaming<NodeMessage>,
        deliveries: mpsc::Receiver<Delivery>,
    ) {
        let sources = Arc::clone(&self.sources);
        sources.members.presence.send_replace(());
        let ended = sources.tenure.ended.run_until_cancelled(self.converse(incoming, deliveries));
        let (reason, words) = ended.await.unwrap_or(("the term has ended", Vec::new()));
        let Self { member, session, outgoing, waiting, .. } = self;
        drop(waiting);
        if member.state.send_if_modified(|state| session.close(state)) {
            info!(node = member.name, reason, "a node has left");
            sources.members.presence.send_replace(());
        }
        for said in words {
            if let Err(_) | Ok(Err(_)) = timeout(SILENCE, outgoing.send(said)).await {
                return info!(node = member.name, "a node could not be told why its stream ends");
            }
        }
    }

    /// Returns why the stream ends, for the log and for the node.
    async fn converse(
        &mut self,
        mut incoming: Streaming<NodeMessage>,
        mut deliveries: mpsc::Receiver<Delivery>,
    ) -> (&'static str, Vec<Said>) {
        let (sources, outgoing) = (Arc::clone(&self.sources), self.outgoing.clone());
        let (mut file, mut addresses) =
            (sources.config.subscribe(), sources.members.addresses.subscribe());
        let (mut log, mut collect, mut published) =
            (sources.log.subscribe(), sources.planning.collections(), sources.planning.subscribe());
        // The session's configuration is from before these subscriptions.
        let mut may_differ = true;
        loop {
            if std::mem::take(&mut may_differ) || file.has_changed().unwrap_or(false) {
                file.mark_unchanged();
                match sources.node_config(&self.member.name) {
                    Ok(config) => self.session.configure(config),
                    Err(gone) => return ("it has left the cluster file", vec![Err(gone.into())]),
                }
            }
            let name = &self.member.name;
            let plan =
                published.borrow_and_update().as_ref().and_then(|it| it.for_node(name).cloned());
            let orders = Orders { collect: *collect.borrow_and_update(), plan: plan.as_ref() };
            let has_room = loop {
                let Ok(room) = outgoing.try_reserve() else { break false };
                match self.session.next_message(Instant::now(), log.borrow_and_update(), &orders) {
                    Some(message) => room.send(Ok(message)),
                    None => break true,
                }
            };
            tokio::select! {
                biased;
                () = outgoing.closed() => return ("its connection broke", Vec::new()),
                Ok(()) = addresses.changed() => may_differ = true,
                // It is closed when another stream has the name, which `ending` then finds.
                delivery = deliveries.recv(), if self.session.wants_delivery() => self.deliver(delivery),
                message = incoming.message() => match message {
                    Ok(Some(message)) => self.receive(message),
                    Ok(None) => return ("it ended its stream", Vec::new()),
                    Err(_) => return ("its connection broke", Vec::new()),
                },
                Ok(()) = file.changed() => may_differ = true,
                Ok(()) = log.changed() => {}
                Ok(()) = collect.changed() => {}
                Ok(()) = published.changed() => {}
                _ = outgoing.reserve(), if !has_room => {}
                () = sleep_until(self.session.wake_at(has_room).into()) => {}
            }
            match self.session.ending(Instant::now(), &self.member.state.borrow()) {
                Some(Ending::Silent) => return ("it fell silent", Vec::new()),
                Some(ending) => return ("it has another stream", last_words(ending)),
                None => {}
            }
        }
    }

    fn deliver(&mut self, delivery: Option<Delivery>) {
        let Some(Delivery { order, waiter }) = delivery else { return };
        self.waiting.retain(|_, waiter| !waiter.is_closed());
        self.waiting.insert(order.sequence, waiter);
        self.session.deliver(order);
    }

    fn receive(&mut self, message: NodeMessage) {
        let (head, mut news) = (self.sources.log.head(), None);
        self.member.state.send_modify(|state| {
            news = self.session.receive(Instant::now(), message, state, head);
        });
        match news {
            Some(News::Listening { joined, moved }) => {
                let (members, file) = (&self.sources.members, self.sources.config.current());
                let node = file.node_index(&self.member.name).map(|at| &file.nodes[at]);
                // Every stream works its configuration out anew, so not for a port that the file fixes.
                if moved && node.is_some_and(|node| node.peer.ends_with(":0")) {
                    members.addresses.send_replace(());
                }
                if joined {
                    info!(node = self.member.name, "a node has joined");
                    members.presence.send_replace(());
                }
            }
            Some(News::Report(report)) => self.report(report),
            Some(News::Removed(removed)) => self.sources.removals.add(removed.copies),
            Some(News::Delivered(delivered)) => {
                // Whoever waited in vain has said so in the update's outcome.
                if let Some(waiter) = self.waiting.remove(&delivered.sequence) {
                    let _ = waiter.send(delivered.hops);
                }
            }
            None => {}
        }
    }

    /// Only nodes of the first release send their demand here.
    fn report(&mut self, mut report: Report) {
        let Sources { config, planning, .. } = &*self.sources;
        self.member.measure(&mut report, &config.current());
        // Each call for counts is answered once, which bounds the answers that take no room.
        if (self.collected + 1..=*planning.collections().borrow()).contains(&report.collect_id) {
            self.collected = report.collect_id;
        } else {
            report.collect_id = 0;
        }
        let (before, objects) = (self.uncounted, planning.offer(&self.member, report));
        self.uncounted += objects;
        // Each time that the total has doubled.
        if self.uncounted.checked_ilog2() > before.checked_ilog2() {
            let (node, so_far) = (&self.member.name, self.uncounted);
            warn!(node, objects, so_far, "demand is dropped, since too much waits to be counted");
        }
    }
}
