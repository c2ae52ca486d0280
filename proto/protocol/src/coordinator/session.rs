//! One node's control stream: what the node's messages change, and what it has yet to hear.
//!
//! Nothing queues for a slow node. Each time that its connection has room, the session compares what
//! it has sent with how things stand, and sends the most urgent difference.

use std::{collections::VecDeque, ops::Deref, sync::Arc, time::Instant};

use enroute_proto::{
    Collect, CoordinatorMessage, Deliver, Delivered, Heartbeat, Hello, NodeConfig, NodeMessage,
    Plan, Removed, Report, Selector, Verdict, coordinator_message::Kind as Down,
    node_message::Kind as Up,
};

use super::{
    excerpt,
    log::Log,
    membership::{Membership, TermState, Ticket, name_taken},
};
use crate::timing::{COORDINATOR_HEARTBEAT, SILENCE};

const MOST_MISSING: usize = 1000;

/// One node's part of an epoch's plan.
pub trait PlanPart {
    fn epoch(&self) -> u64;
    /// What changed since `base`, or without one the whole plan. Never empty.
    fn messages(&self, base: Option<&Self>) -> VecDeque<Plan>;
}

/// How things stand for one node.
pub struct Orders<'a, P> {
    /// The id of the newest call for counts.
    pub collect: u64,
    /// `None` if the newest plan took the node for dead. It keeps its own until the next one.
    pub plan: Option<&'a Arc<P>>,
}

/// What a node has said that matters beyond its [`Membership`].
#[derive(Debug)]
pub enum News {
    /// `joined` if it has only now become connected, and `moved` if it has another peer address.
    Listening { joined: bool, moved: bool },
    /// It must be taken or dropped without waiting, since confirmations come behind it.
    Report(Report),
    /// Only for entries that are logged.
    Removed(Removed),
    /// For whoever ordered that delivery.
    Delivered(Delivered),
}

/// Why the coordinator ends a stream.
#[derive(Debug, PartialEq)]
pub enum Ending {
    Silent,
    /// The same process has opened another.
    Replaced,
    /// Send this, and then NOT_FOUND, by which a node of the first release stops trusting its cache.
    NameTaken(Box<CoordinatorMessage>),
}

impl Ending {
    /// For a process that is not admitted. It needs `config` to listen at all.
    pub fn refusal(leader: TermState<'_>, config: NodeConfig, reason: String) -> Self {
        Self::NameTaken(Box::new(CoordinatorMessage {
            name_taken: reason,
            ..message(leader.term, leader.log_id, Down::Config(config))
        }))
    }
}

/// The coordinator's end of one stream.
///
/// To drive it, repeat until [`Self::ending`] has one or the stream breaks, and then [`Self::close`]:
///
/// 1. If the node's configuration may have changed, [`Self::configure`].
/// 2. While the stream has room, send [`Self::next_message`].
/// 3. Give the node's next message to [`Self::receive`]. Stop waiting for it when the [`Orders`]
///    change, when the member has another stream, and at [`Self::wake_at`].
pub struct Session<P> {
    name: String,
    ticket: Ticket,
    protocol: u32,
    term: u64,
    log_id: String,
    heard: Instant,
    /// `None` before the first message.
    sent_at: Option<Instant>,
    config: NodeConfig,
    is_config_sent: bool,
    /// What has been sent of the log; `None` for a node that has followed another.
    sequence: Option<u64>,
    has_caught_up: bool,
    deliveries: VecDeque<Deliver>,
    collect: u64,
    /// The newest epoch that needs no sending.
    epoch: u64,
    /// What the next delta builds on, and whether that was itself sent as one.
    base: Option<(Arc<P>, bool)>,
    /// The rest of that plan's messages.
    parts: VecDeque<Plan>,
}

impl<P: PlanPart> Session<P> {
    pub fn new(
        now: Instant,
        (hello, ticket): (&Hello, Ticket),
        member: &Membership,
        leader: TermState<'_>,
        config: NodeConfig,
    ) -> Self {
        Self {
            name: hello.name.clone(),
            ticket,
            protocol: hello.protocol,
            term: leader.term,
            log_id: leader.log_id.into(),
            heard: now,
            sent_at: None,
            config,
            is_config_sent: false,
            sequence: (hello.log_id == leader.log_id).then_some(hello.sequence),
            has_caught_up: false,
            deliveries: VecDeque::new(),
            collect: member.collected,
            epoch: 0,
            base: None,
            parts: VecDeque::new(),
        }
    }

    pub fn configure(&mut self, config: NodeConfig) {
        if config != self.config {
            (self.config, self.is_config_sent) = (config, false);
        }
    }

    /// Whether to take another order for [`Self::deliver`].
    pub fn wants_delivery(&self) -> bool {
        self.deliveries.is_empty()
    }

    pub fn deliver(&mut self, order: Deliver) {
        self.deliveries.push_back(order);
    }

    /// A heartbeat that finds the stream without room waits for that, not for a time.
    pub fn wake_at(&self, has_room: bool) -> Instant {
        let heartbeat = self.sent_at.filter(|_| has_room).map(|at| at + COORDINATOR_HEARTBEAT);
        heartbeat.into_iter().fold(self.heard + SILENCE, Instant::min)
    }

    pub fn ending(&self, now: Instant, member: &Membership) -> Option<Ending> {
        if member.is_taken_from(self.ticket) {
            let last = message(self.term, &self.log_id, Down::Config(self.config.clone()));
            let name_taken = name_taken(&self.name);
            Some(Ending::NameTaken(Box::new(CoordinatorMessage { name_taken, ..last })))
        } else if !member.is_held_by(self.ticket) {
            Some(Ending::Replaced)
        } else {
            (now >= self.heard + SILENCE).then_some(Ending::Silent)
        }
    }

    /// Returns whether the node has left, and has not merely moved to another stream.
    pub fn close(&self, member: &mut Membership) -> bool {
        let has_left = member.is_held_by(self.ticket);
        if has_left {
            member.vacate();
        }
        has_left
    }

    /// It lets go of `log` before it turns to the plan, which can take long.
    pub fn next_message(
        &mut self,
        now: Instant,
        log: impl Deref<Target = Log>,
        orders: &Orders<'_, P>,
    ) -> Option<CoordinatorMessage> {
        let is_quiet = self.sent_at.is_some_and(|at| now >= at + COORDINATOR_HEARTBEAT);
        let urgent = self.next_config().or_else(|| self.next_invalidations(&log));
        drop(log);
        let kind = urgent
            .or_else(|| self.deliveries.pop_front().map(Down::Deliver))
            .or_else(|| self.next_collect(orders.collect))
            .or_else(|| self.next_plan(orders.plan))
            .or_else(|| is_quiet.then_some(Down::Heartbeat(Heartbeat {})))?;
        let takes_reports = self.sent_at.replace(now).is_none();
        Some(CoordinatorMessage { takes_reports, ..message(self.term, &self.log_id, kind) })
    }

    fn next_config(&mut self) -> Option<Down> {
        let was_sent = std::mem::replace(&mut self.is_config_sent, true);
        (!was_sent).then(|| Down::Config(self.config.clone()))
    }

    fn next_invalidations(&mut self, log: &Log) -> Option<Down> {
        if self.has_caught_up && self.sequence == Some(log.head()) {
            return None;
        }
        let (mut batch, sequence) = log.after(self.sequence);
        if self.protocol == 0 {
            for entry in batch.entries.iter_mut().filter(|entry| entry.protocol > 0) {
                entry.selector = entry.selector.as_ref().map(Selector::for_first_release);
            }
        }
        (self.sequence, self.has_caught_up) = (Some(sequence), batch.caught_up);
        Some(Down::Invalidations(batch))
    }

    fn next_collect(&mut self, id: u64) -> Option<Down> {
        (id > self.collect).then(|| {
            self.collect = id;
            Down::Collect(Collect { id })
        })
    }

    fn next_plan(&mut self, newest: Option<&Arc<P>>) -> Option<Down> {
        if let Some(plan) = newest.filter(|it| self.parts.is_empty() && it.epoch() > self.epoch) {
            let base = self.base.take().map(|(base, _)| base);
            self.parts = plan.messages(base.as_deref());
            (self.epoch, self.base) = (plan.epoch(), Some((Arc::clone(plan), base.is_some())));
        }
        self.parts.pop_front().map(Down::Plan)
    }

    /// `head` is the newest entry of the log.
    pub fn receive(
        &mut self,
        now: Instant,
        message: NodeMessage,
        member: &mut Membership,
        head: u64,
    ) -> Option<News> {
        if !member.is_held_by(self.ticket) {
            return None;
        }
        (self.heard, member.heard) = (now, now);
        // `None` is a kind from a later release.
        match message.kind? {
            Up::Listening(listening) => {
                let moved = listening.peer != member.listening.peer;
                member.listening = listening;
                let joined = !std::mem::replace(&mut member.connected, true);
                return Some(News::Listening { joined, moved });
            }
            Up::Report(report) => return Some(News::Report(report)),
            Up::Removed(mut removed) => {
                removed.copies.retain(|&sequence, _| sequence <= head);
                return Some(News::Removed(removed));
            }
            Up::Delivered(delivered) => return Some(News::Delivered(delivered)),
            Up::Verdict(verdict) => self.verdict(&verdict, member),
            Up::Filled(mut filled) => {
                filled.missing.truncate(MOST_MISSING);
                for copy in &mut filled.missing {
                    copy.reason = excerpt(&copy.reason);
                }
                member.filled = filled;
            }
            // It would confirm purges that are yet to come.
            Up::Applied(applied) if applied.sequence > head => {
                let (node, sequence) = (&self.name, applied.sequence);
                tracing::warn!(node, sequence, "ignoring a confirmation of what is not logged");
            }
            Up::Applied(applied) => member.sequence = member.sequence.max(applied.sequence),
            Up::Hello(_) | Up::Heartbeat(_) => {}
        }
        None
    }

    fn verdict(&mut self, verdict: &Verdict, member: &mut Membership) {
        let (epoch, error) = (verdict.epoch, excerpt(&verdict.error));
        if !error.is_empty() {
            let what = if epoch == 0 { "its configuration" } else { "a plan" };
            tracing::warn!(node = self.name, ?error, "a node has rejected {what}");
        }
        match (epoch, error.is_empty()) {
            (0, _) => member.config_error = error,
            (_, true) => (member.epoch, member.plan_error) = (epoch, error),
            (_, false) => {
                member.plan_error = error;
                // If a later delta is on its way, that will be rejected too.
                match self.base.take_if(|(plan, _)| plan.epoch() == epoch) {
                    Some((_, true)) => self.epoch = 0,
                    // Repeating a whole plan would only have it rejected again.
                    Some((_, false)) => member.rejected_epoch = epoch,
                    None => {}
                }
            }
        }
    }
}

fn message(term: u64, log_id: &str, kind: Down) -> CoordinatorMessage {
    CoordinatorMessage { term, log_id: log_id.into(), kind: Some(kind), ..Default::default() }
}
