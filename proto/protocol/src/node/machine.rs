//! The order in which a node joins, catches up, confirms and gives up.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use enroute_object::Selector;
use enroute_proto::{
    Applied, CoordinatorMessage, CountRequest, Deliver, Delivered, Filled, Hello, Hop,
    Invalidations, Listening, NodeConfig, NodeMessage, PROTOCOL, Plan, Report, Verdict,
    coordinator_message::Kind as Down, node_message::Kind as Up,
};

use super::{
    joining::{Attempt, Disconnection, Retry},
    outbox::Outbox,
    part::{Assembly, Part},
    replay::{Replay, replay},
    saving::{Bookmark, Durability, File, Record, Restored, Schedule},
};
use crate::{
    peer::Position,
    timing::SILENCE,
    trust::{ContactState, Phase},
};

/// The longest between two wake-ups, by which the process knows that it has been running.
const TICK: Duration = Duration::from_millis(250);
/// A missing certificate or a port in use may have been put right after this long.
const RECONFIGURE: Duration = Duration::from_secs(2);
/// Past this, assignments of an updated object are left to the filler.
const MOST_DELIVERIES: usize = 256;

pub struct Setup {
    pub name: String,
    /// As in [`Hello`].
    pub process: u64,
    pub directory: u64,
    /// Events and actions name a coordinator by its place in this list.
    pub coordinators: Vec<String>,
}

#[derive(Debug)]
pub enum Event {
    /// The time of [`Machine::wake_at`] has come.
    Wake,
    /// One coordinator's first message after [`Action::Join`], or why it sent none.
    Answered(usize, Result<CoordinatorMessage, Disconnection>),
    /// The stream's next message, or why there is none. Only while [`Machine::wants_message`].
    Received(Result<CoordinatorMessage, Disconnection>),
    /// The addresses that the node has, and why it cannot use the configuration, if it cannot.
    Configured(Listening, Option<String>),
    /// How many copies each selector has removed.
    Purged(Result<Vec<u64>, String>),
    Saved(File, Durability),
    /// Only while [`Machine::wants_report`].
    Report(Report),
    Counted(Result<(), String>),
    Filled(Filled),
    Delivered(Delivered),
}

#[derive(Debug)]
pub enum Action {
    /// Open a stream to every coordinator. Each leads to [`Event::Answered`].
    Join(Hello),
    /// Keep this coordinator's stream, and drop the others.
    Follow(usize),
    /// Drop every stream, and the deliveries and the count under way.
    Leave,
    /// Trying again will not help: end the process.
    GiveUp(String),
    /// Begin to serve, with an empty disk tier if so told. Leads to [`Event::Configured`].
    Start {
        config: Box<NodeConfig>,
        empty_disk: bool,
    },
    /// Leads to [`Event::Configured`].
    Configure(Box<NodeConfig>),
    /// Leads to [`Event::Purged`], once the disk tier would not bring the copies back after a crash.
    Purge {
        selectors: Vec<Selector>,
        updated: Vec<String>,
    },
    Adopt(Arc<Part>),
    /// Leads to [`Event::Saved`].
    Save(Record),
    /// Report now, with this id on the last batch.
    Collect(u64),
    /// Send this on a connection of its own. Leads to [`Event::Counted`].
    Count(CountRequest),
    /// Leads to [`Event::Delivered`].
    Deliver(Deliver),
}

/// A node's end of the protocol, for the life of one process.
///
/// To drive it, repeat:
///
/// 1. Let requests see [`Self::contact`] and [`Self::positions`].
/// 2. Carry out each [`Self::next_action`], in order.
/// 3. While the stream has room, send [`Self::next_message`].
/// 4. Give the next event to [`Self::handle`], by [`Self::wake_at`] at the latest.
pub struct Machine {
    setup: Setup,
    actions: VecDeque<Action>,
    link: Link,
    retry: Retry,
    /// The log and the term of the last coordinator that was believed.
    leader: (String, u64),
    contact: ContactState,
    /// What the next message from the coordinator has to wait for. It outlasts its stream.
    work: Option<Work>,
    work_began: Instant,
    /// The configuration in force or, before the start, the one that was saved.
    config: Option<NodeConfig>,
    has_started: bool,
    /// It could not start while another process had its name, which may well have its ports too.
    awaits_name: bool,
    listening: Listening,
    part: Arc<Part>,
    /// What has been applied, what of that is being written, and what would survive a crash.
    applied: Bookmark,
    writing: Bookmark,
    durable: Bookmark,
    /// One for each [`File`].
    schedules: [Schedule; 3],
    /// The newest purge that has been begun, and the newest that has been finished.
    positions: (Position, Position),
    /// For a node that cannot say which purges it must demand. It is in a log of its own, so that
    /// no peer answers it, not even one that knows as little.
    nowhere: Position,
    /// For how many objects demand may have been lost on its way.
    uncounted: usize,
}

enum Link {
    /// Until then.
    Pausing(Instant),
    Joining(Attempt, Hello),
    Joined(Box<Stream>),
}

/// What ends with one stream.
struct Stream {
    coordinator: usize,
    log_id: String,
    takes_reports: bool,
    heard: Instant,
    /// The last entry of the log that the coordinator takes the node to have; `None` until a reset.
    sent: Option<u64>,
    acknowledged: Option<u64>,
    caught_up: bool,
    /// The work under way was asked for on this stream.
    owns_work: bool,
    offer: Option<Offer>,
    assembly: Assembly,
    collect: u64,
    /// How many objects the report has that is on its way to be counted.
    counting: Option<usize>,
    deliveries: usize,
    outbox: Outbox,
}

/// The coordinator's newest configuration, until it is in force.
struct Offer {
    config: NodeConfig,
    /// Why it was last rejected, and when to try it again.
    rejection: Option<(String, Instant)>,
}

enum Work {
    Configure(Box<NodeConfig>),
    Purge { to: Bookmark, caught_up: bool },
}

impl Machine {
    pub fn new(now: Instant, setup: Setup, restored: Restored) -> Self {
        let bookmark = restored.bookmark.unwrap_or_default();
        let config = restored.config.filter(|config| config.name == setup.name);
        let part = match restored.plan.filter(|_| config.is_some()) {
            // Its epoch would pass for one of the bookmark's log, and outrun the coordinator.
            Some((part, Some(log_id))) if log_id != bookmark.log_id => part.without_epoch().into(),
            Some((part, _)) => part,
            None => Arc::default(),
        };
        let nowhere = Position::new(&format!("process {}", setup.process), 0);
        let position = match bookmark.log_id.as_str() {
            "" => nowhere,
            log_id => Position::new(log_id, bookmark.sequence),
        };
        let mut machine = Self {
            actions: VecDeque::new(),
            link: Link::Pausing(now),
            retry: Retry::new(setup.process),
            leader: Default::default(),
            contact: ContactState::new(now),
            work: None,
            work_began: now,
            config,
            has_started: false,
            awaits_name: false,
            listening: Listening::default(),
            part,
            applied: bookmark.clone(),
            writing: bookmark.clone(),
            durable: bookmark,
            schedules: Default::default(),
            positions: (position, position),
            nowhere,
            uncounted: 0,
            setup,
        };
        machine.advance(now);
        machine
    }

    pub fn contact(&self) -> ContactState {
        self.contact
    }

    /// What the node demands of those whom it asks, and what it answers for.
    ///
    /// They differ while a purge is under way. With one position that moved after the purge, a fill
    /// could begin between the two steps, ask with the old position, and keep old bytes from a peer
    /// that is behind. With one that moved before, the node would give a peer that is up to date
    /// the copies that it has yet to sweep.
    pub fn positions(&self) -> (Position, Position) {
        match self.contact.phase {
            Phase::NameTaken => (self.nowhere, self.nowhere),
            _ => self.positions,
        }
    }

    pub fn next_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub fn next_message(&mut self, now: Instant) -> Option<NodeMessage> {
        Some(NodeMessage { kind: Some(self.link.stream()?.outbox.next(now)?) })
    }

    pub fn wants_message(&self) -> bool {
        matches!(self.link, Link::Joined(_)) && self.work.is_none()
    }

    pub fn wants_report(&self) -> bool {
        let is_free = |stream: &Stream| stream.outbox.report.is_none() && stream.counting.is_none();
        matches!(&self.link, Link::Joined(stream) if is_free(stream))
    }

    pub fn wake_at(&self) -> Instant {
        let (awake, tick) = (self.contact.awake, self.contact.awake + TICK);
        let due = match &self.link {
            Link::Pausing(until) => *until,
            Link::Joining(attempt, _) => attempt.deadline,
            Link::Joined(stream) => stream.outbox.heartbeat_due(),
        };
        // A heartbeat that is overdue waits for room on the stream, not for a time.
        if due > awake { due.min(tick) } else { tick }
    }

    pub fn handle(&mut self, now: Instant, event: Event) {
        let was_suspended = self.contact.was_suspended(now);
        self.contact.awake = now;
        if was_suspended {
            // What it has heard or tried until now is out of date, and so is what `event` says of it.
            tracing::warn!("the process was held up; joining afresh");
            self.contact.fall_back(Phase::CatchingUp(now));
            self.leave(now);
        }
        match event {
            Event::Wake => {}
            Event::Answered(coordinator, first) => self.answered(now, coordinator, first),
            Event::Received(message) => self.received(now, message),
            Event::Configured(listening, error) => self.configured(now, listening, error),
            Event::Purged(outcome) => self.purged(now, outcome),
            Event::Saved(file, durability) => self.saved(now, file, &durability),
            Event::Report(report) => self.report(report),
            Event::Counted(outcome) => self.counted(outcome),
            Event::Filled(filled) => {
                // The next stream brings a plan, and with it the filler's next word.
                if let Some(stream) = self.link.stream() {
                    stream.outbox.filled = Some(filled);
                }
            }
            Event::Delivered(delivered) => {
                if let Some(stream) = self.link.stream() {
                    stream.deliveries = stream.deliveries.saturating_sub(1);
                    stream.outbox.answers.push_back(Up::Delivered(delivered));
                }
            }
        }
        self.advance(now);
    }

    /// Does all that has become due, by the last event or by the time.
    fn advance(&mut self, now: Instant) {
        match &self.link {
            Link::Pausing(until) if *until <= now => self.join(now),
            Link::Pausing(_) => {}
            Link::Joining(attempt, _) => {
                if let Some(refusal) = attempt.failure(now, &self.setup.coordinators) {
                    self.refused(now, refusal);
                }
            }
            Link::Joined(stream) if stream.outbox.is_overfull() => {
                self.break_off(now, "it has stopped reading");
            }
            Link::Joined(stream) if self.work.is_none() && now >= stream.heard + SILENCE => {
                self.break_off(now, "it has gone silent");
            }
            Link::Joined(_) => {
                self.try_offer(now);
                self.acknowledge();
            }
        }
        self.save(now);
    }

    fn join(&mut self, now: Instant) {
        let Setup { name, process, directory, coordinators } = &self.setup;
        let mut hello = Hello {
            name: name.clone(),
            process: *process,
            directory: *directory,
            protocol: PROTOCOL,
            standby: self.contact.phase == Phase::NameTaken,
            ..Hello::default()
        };
        // The sequence confirms purges, so it is that on disk.
        if self.durable.log_id == self.applied.log_id {
            hello.log_id.clone_from(&self.durable.log_id);
            (hello.term, hello.epoch) = (self.term_in(&hello.log_id), self.part.epoch);
            hello.sequence = self.durable.sequence;
        }
        self.actions.push_back(Action::Join(hello.clone()));
        self.link = Link::Joining(Attempt::new(now, coordinators.len()), hello);
    }

    fn answered(
        &mut self,
        now: Instant,
        coordinator: usize,
        first: Result<CoordinatorMessage, Disconnection>,
    ) {
        let newest = first.as_ref().map_or(0, |first| self.term_in(&first.log_id));
        let Link::Joining(attempt, hello) = &mut self.link else { return };
        let address = &self.setup.coordinators[coordinator];
        let CoordinatorMessage { term, log_id, kind, name_taken, takes_reports } = match first {
            Ok(first) => first,
            Err(refusal) => return attempt.refused(coordinator, refusal),
        };
        let Some(Down::Config(config)) = kind else {
            return attempt
                .refused(coordinator, Disconnection::at(address, "it sent no configuration"));
        };
        if term < newest {
            let deposed = format!("it led in term {term}, and another has in {newest}");
            return attempt.refused(coordinator, Disconnection::at(address, deposed));
        }
        self.leader = (log_id.clone(), term);
        if !name_taken.is_empty() {
            let is_news = match self.has_started {
                true => self.config.as_ref() != Some(&config),
                false => !self.awaits_name,
            };
            if is_news && self.work.is_none() {
                self.configure(now, config);
            }
            return self.refused(now, Disconnection::NameTaken(name_taken));
        }
        self.link = Link::Joined(Box::new(Stream {
            coordinator,
            sent: (hello.log_id == log_id).then_some(hello.sequence),
            log_id,
            takes_reports,
            heard: now,
            acknowledged: None,
            caught_up: false,
            owns_work: false,
            offer: Some(Offer { config, rejection: None }),
            assembly: Assembly::default(),
            collect: 0,
            counting: None,
            deliveries: 0,
            outbox: Outbox::new(now),
        }));
        self.contact.fall_back(Phase::CatchingUp(now));
        self.actions.push_back(Action::Follow(coordinator));
    }

    /// The newest term that the node has seen in this log.
    fn term_in(&self, log_id: &str) -> u64 {
        let known = [(&self.leader.0, self.leader.1), (&self.applied.log_id, self.applied.term)];
        known.into_iter().filter(|it| it.0 == log_id).map(|it| it.1).max().unwrap_or(0)
    }

    /// The node has no stream, and this is why.
    fn refused(&mut self, now: Instant, refusal: Disconnection) {
        match refusal {
            Disconnection::Unknown(_) => self.contact.phase = Phase::Dismissed,
            Disconnection::NameTaken(_) => self.contact.phase = Phase::NameTaken,
            Disconnection::Token | Disconnection::Unreachable(_) => {
                self.contact.fall_back(Phase::CutOff)
            }
        }
        let is_waiting_to_start = !self.has_started && self.work.is_none();
        if is_waiting_to_start
            && matches!(refusal, Disconnection::Unknown(_) | Disconnection::Token)
        {
            self.leave(now + TICK);
            return self.actions.push_back(Action::GiveUp(refusal.to_string()));
        }
        let pause = self.retry.after(&refusal);
        self.leave(now + pause);
        if let Some(last) = self.config.clone().filter(|_| is_waiting_to_start && !self.awaits_name)
        {
            tracing::warn!("starting from the last configuration and plan");
            self.configure(now, last);
        }
    }

    /// Ends the stream for a fault of the coordinator's.
    fn break_off(&mut self, now: Instant, fault: &str) {
        if let Link::Joined(stream) = &self.link {
            self.refused(
                now,
                Disconnection::at(&self.setup.coordinators[stream.coordinator], fault),
            );
        }
    }

    fn leave(&mut self, until: Instant) {
        let left = std::mem::replace(&mut self.link, Link::Pausing(until));
        if let Link::Joined(stream) = left {
            let unsent = stream.outbox.report.map_or(0, |report| report.objects.len());
            self.lose(unsent + stream.counting.unwrap_or(0), "the stream ended");
        }
        self.actions.push_back(Action::Leave);
    }

    fn received(&mut self, now: Instant, message: Result<CoordinatorMessage, Disconnection>) {
        let Some(stream) = self.link.stream() else { return };
        let message = match message {
            Ok(message) if message.name_taken.is_empty() => message,
            Ok(last) => return self.refused(now, Disconnection::NameTaken(last.name_taken)),
            Err(refusal) => return self.refused(now, refusal),
        };
        if message.log_id != stream.log_id || message.term < self.leader.1 {
            return self.break_off(now, &format!("it led in term {}, which is over", message.term));
        }
        (self.leader.1, stream.heard) = (message.term, now);
        match message.kind {
            Some(Down::Config(config)) => stream.offer = Some(Offer { config, rejection: None }),
            Some(Down::Invalidations(batch)) => return self.invalidate(now, &batch),
            Some(Down::Plan(plan)) => self.plan(plan),
            Some(Down::Collect(collect)) => {
                stream.collect = collect.id;
                self.actions.push_back(Action::Collect(collect.id));
            }
            Some(Down::Deliver(deliver)) => self.deliver(deliver),
            // `None` is a kind from a later release.
            Some(Down::Heartbeat(_)) | None => {}
        }
        self.heard(now, false);
    }

    /// A message has been acted on. `catches_up` if the log has nothing after it.
    fn heard(&mut self, now: Instant, catches_up: bool) {
        let Some(stream) = self.link.stream() else { return };
        if catches_up && !stream.caught_up {
            stream.caught_up = true;
            stream.outbox.answers.push_back(Up::Listening(self.listening.clone()));
            self.retry.succeeded();
            let address = &self.setup.coordinators[stream.coordinator];
            tracing::info!("joined the coordinator at {address}");
        }
        if stream.caught_up {
            (self.contact.phase, self.contact.heard) = (Phase::InTouch, Some(now));
        }
    }

    /// Ends the work under way. Also returns whether the present stream had asked for it.
    fn finish_work(&mut self, now: Instant) -> (Option<Work>, bool) {
        let owned = self.link.stream().is_some_and(|stream| {
            // The stream was not read meanwhile, so that time is not silence. The rest still is, or
            // trying a rejected configuration again and again would keep a dead stream alive.
            stream.heard = now.min(stream.heard + (now - self.work_began));
            std::mem::take(&mut stream.owns_work)
        });
        (self.work.take(), owned)
    }

    fn try_offer(&mut self, now: Instant) {
        let Some(stream) = self.link.stream().filter(|_| self.work.is_none()) else { return };
        let is_due = |offer: &&Offer| offer.rejection.as_ref().is_none_or(|(_, at)| *at <= now);
        if let Some(config) = stream.offer.as_ref().filter(is_due).map(|it| it.config.clone()) {
            stream.owns_work = true;
            self.configure(now, config);
        }
    }

    fn configure(&mut self, now: Instant, config: NodeConfig) {
        let config = Box::new(config);
        self.work_began = now;
        self.work = Some(Work::Configure(config.clone()));
        if self.has_started {
            return self.actions.push_back(Action::Configure(config));
        }
        // Otherwise nothing says which purges that disk tier has seen.
        let is_vouched_for = self.applied.disk == disk_of(&config);
        let empty_disk = config.disk.is_some() && !is_vouched_for;
        self.actions.push_back(Action::Start { config, empty_disk });
    }

    fn configured(&mut self, now: Instant, listening: Listening, error: Option<String>) {
        let (Some(Work::Configure(config)), owned) = self.finish_work(now) else { return };
        self.listening = listening;
        match &error {
            None => self.adopt_config(*config),
            Some(_) if self.has_started => {}
            Some(error) if self.contact.phase == Phase::NameTaken && !owned => {
                tracing::warn!("this process will start once it has the name; for now: {error}");
                self.awaits_name = true;
            }
            Some(error) => return self.actions.push_back(Action::GiveUp(error.clone())),
        }
        let Some(stream) = self.link.stream().filter(|_| owned) else { return };
        match (&error, &mut stream.offer) {
            (Some(error), Some(offer)) => {
                let before = offer.rejection.replace((error.clone(), now + RECONFIGURE));
                if before.is_some_and(|(before, _)| before == *error) {
                    return;
                }
                tracing::error!("keeping the last configuration: {error}");
            }
            _ => stream.offer = None,
        }
        let verdict = Verdict { epoch: 0, error: error.unwrap_or_default() };
        stream.outbox.answers.push_back(Up::Verdict(verdict));
        if stream.caught_up {
            stream.outbox.answers.push_back(Up::Listening(self.listening.clone()));
        }
    }

    fn adopt_config(&mut self, config: NodeConfig) {
        self.contact.max_isolation = config.max_isolation_ms.map(Duration::from_millis);
        // A disk tier comes, goes or moves only at a start.
        if !std::mem::replace(&mut self.has_started, true) {
            self.apply(Bookmark { disk: disk_of(&config), ..self.applied.clone() });
            self.actions.push_back(Action::Adopt(Arc::clone(&self.part)));
        }
        if self.config.as_ref() != Some(&config) {
            self.config = Some(config);
            self.schedules[File::Config as usize].outdate();
        }
    }

    fn plan(&mut self, plan: Plan) {
        let Some(stream) = self.link.stream() else { return };
        let Some(changes) = stream.assembly.add(plan) else { return };
        let (epoch, part) = (changes.epoch, self.part.followed_by(changes));
        let error = part.as_ref().err().map(ToString::to_string).unwrap_or_default();
        stream.outbox.answers.push_back(Up::Verdict(Verdict { epoch, error }));
        if let Ok(part) = part {
            self.adopt_part(part);
        }
    }

    fn adopt_part(&mut self, part: Part) {
        self.part = Arc::new(part);
        self.actions.push_back(Action::Adopt(Arc::clone(&self.part)));
        self.schedules[File::Plan as usize].outdate();
    }

    fn deliver(&mut self, deliver: Deliver) {
        let Some(stream) = self.link.stream() else { return };
        if stream.deliveries < MOST_DELIVERIES {
            stream.deliveries += 1;
            return self.actions.push_back(Action::Deliver(deliver));
        }
        let (to, error) = (self.setup.name.clone(), "too many updates are under way".into());
        let hops = vec![Hop { to, versions: deliver.versions, error, ..Hop::default() }];
        let delivered = Delivered { sequence: deliver.sequence, hops };
        stream.outbox.answers.push_back(Up::Delivered(delivered));
    }

    fn invalidate(&mut self, now: Instant, batch: &Invalidations) {
        let Some(stream) = self.link.stream() else { return };
        let applied = (self.applied.log_id == stream.log_id).then_some(self.applied.sequence);
        let Replay { sequence, selectors, updated } = match replay(stream.sent, applied, batch) {
            Ok(replay) => replay,
            Err(fault) => return self.break_off(now, &fault),
        };
        stream.sent = Some(sequence);
        let (log_id, term, disk) =
            (stream.log_id.clone(), self.leader.1, self.applied.disk.clone());
        if selectors.is_empty() {
            self.apply(Bookmark { term, ..self.applied.clone() });
            return self.heard(now, batch.caught_up);
        }
        stream.owns_work = true;
        self.positions.0 = Position::new(&log_id, sequence);
        let to = Bookmark { log_id, term, sequence, disk };
        self.work_began = now;
        self.work = Some(Work::Purge { to, caught_up: batch.caught_up });
        self.actions.push_back(Action::Purge { selectors, updated });
    }

    fn purged(&mut self, now: Instant, outcome: Result<Vec<u64>, String>) {
        let (Some(Work::Purge { to, caught_up }), owned) = self.finish_work(now) else { return };
        // Even if the disk has failed: the copies are out of reach until a restart.
        self.positions.1 = self.positions.0;
        let removed = match outcome {
            Ok(removed) => removed,
            Err(error) => {
                let fault = format!("this node's disk cannot take its purges: {error}");
                return self.break_off(now, &fault);
            }
        };
        if let Some(stream) = self.link.stream().filter(|it| it.log_id == to.log_id) {
            let counts = (0..=to.sequence).rev().zip(removed.into_iter().rev());
            for (sequence, copies) in counts.filter(|&(_, copies)| copies > 0) {
                stream.outbox.removed.get_or_insert_default().copies.insert(sequence, copies);
            }
        }
        if to.log_id != self.applied.log_id {
            self.adopt_part(self.part.without_epoch());
        }
        self.apply(to);
        if owned {
            self.heard(now, caught_up);
        }
    }

    fn apply(&mut self, bookmark: Bookmark) {
        if bookmark != self.applied {
            self.applied = bookmark;
            self.schedules[File::Bookmark as usize].outdate();
        }
    }

    fn save(&mut self, now: Instant) {
        let [bookmark, config, plan] = &mut self.schedules;
        if bookmark.begin(now) {
            self.writing = self.applied.clone();
            self.actions.push_back(Action::Save(Record::Bookmark(self.applied.clone())));
        }
        if let Some(config) = self.config.as_ref().filter(|_| config.begin(now)) {
            self.actions.push_back(Action::Save(Record::Config(Box::new(config.clone()))));
        }
        if plan.begin(now) {
            let (part, log_id) = (Arc::clone(&self.part), self.applied.log_id.clone());
            self.actions.push_back(Action::Save(Record::Plan { part, log_id }));
        }
    }

    fn saved(&mut self, now: Instant, file: File, durability: &Durability) {
        self.schedules[file as usize].end(now, file, durability);
        // Without its file, the next start empties the disk tier, which is safe too.
        if file == File::Bookmark && !matches!(durability, Durability::Failed(_)) {
            self.durable = self.writing.clone();
        }
    }

    /// Says what has been applied, once it would survive a crash.
    fn acknowledge(&mut self) {
        let Some(stream) = self.link.stream() else { return };
        let Bookmark { log_id, sequence, .. } = &self.durable;
        if *log_id == stream.log_id && stream.acknowledged.replace(*sequence) != Some(*sequence) {
            stream.outbox.applied = Some(Applied { sequence: *sequence });
        }
    }

    fn report(&mut self, mut report: Report) {
        let Some(stream) = self.link.stream() else {
            return self.lose(report.objects.len(), "the stream ended");
        };
        // It may answer a call of an earlier term, whose ids have started again since.
        if report.collect_id > stream.collect {
            report.collect_id = 0;
        }
        // Demand can run to megabytes, which a confirmation must not have ahead of it.
        if stream.takes_reports && !report.objects.is_empty() {
            stream.counting = Some(report.objects.len());
            let (name, process) = (self.setup.name.clone(), self.setup.process);
            let request = CountRequest { name, process, report: Some(report) };
            self.actions.push_back(Action::Count(request));
        } else {
            stream.outbox.report = Some(report);
        }
    }

    /// A report that failed is not sent again, since it may have been counted.
    fn counted(&mut self, outcome: Result<(), String>) {
        let objects = self.link.stream().and_then(|stream| stream.counting.take());
        if let (Some(objects), Err(error)) = (objects, outcome) {
            self.lose(objects, &error);
        }
    }

    /// Logs each time that the total has doubled.
    fn lose(&mut self, objects: usize, reason: &str) {
        let before = self.uncounted;
        self.uncounted += objects;
        if self.uncounted.checked_ilog2() > before.checked_ilog2() {
            let so_far = self.uncounted;
            tracing::warn!(objects, so_far, "a report of demand may not have arrived: {reason}");
        }
    }
}

impl Link {
    fn stream(&mut self) -> Option<&mut Stream> {
        match self {
            Self::Joined(stream) => Some(stream),
            _ => None,
        }
    }
}

fn disk_of(config: &NodeConfig) -> Option<String> {
    config.disk.as_ref().map(|disk| disk.path.clone())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_peer_is_level_with_a_process_that_has_no_bookmark_or_no_name() {
        let now = Instant::now();
        let start = |process, bookmark| {
            let coordinators = vec!["here".into()];
            let setup = Setup { name: "edge".into(), process, directory: 0, coordinators };
            Machine::new(now, setup, Restored { bookmark, ..Restored::default() })
        };
        assert!(!start(1, None).positions().0.shares_log(start(2, None).positions().1));

        let mut twin = start(3, Some(Bookmark { log_id: "log".into(), ..Bookmark::default() }));
        assert_eq!(twin.positions().0, Position::new("log", 0));
        let (kind, name_taken) = (Some(Down::Config(NodeConfig::default())), "it is".into());
        let refusal = CoordinatorMessage { kind, name_taken, ..CoordinatorMessage::default() };
        twin.handle(now, Event::Answered(0, Ok(refusal)));
        assert!(!twin.positions().0.shares_log(Position::new("log", 0)));
    }
}
