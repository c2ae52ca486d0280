//! A node's process: drives the node's machine as the real one does, on a modelled host.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use enroute_object::Selector;
use enroute_proto::{
    CoordinatorMessage, Filled, Hello, Listening, NodeConfig, NodeMessage, ObjectReport, Report,
    node_message,
};
use enroute_protocol::{
    node::{self, Action, Disconnection, Event, Machine, Part, Record, Setup},
    timing::SILENCE,
};

use crate::{
    NAMES, OBJECTS, Revisions,
    cache::{Body, Cache, Caller, Request, Traffic, View},
    checks::Checks,
    coordinator::TestPlan,
    host::{Host, Write},
    network::{Network, broken, transfer_ms},
    schedule::{Actor, Agenda, Schedule, ms},
};

/// What a process can reach.
pub(crate) struct Around<'a> {
    pub(crate) host: &'a mut Host,
    pub(crate) schedule: &'a mut Schedule,
    pub(crate) network: &'a mut Network,
    pub(crate) checks: &'a mut Checks,
    pub(crate) traffic: &'a mut Vec<Traffic>,
}

pub(crate) enum Task {
    Tell(Box<Event>),
    Configure(Box<NodeConfig>),
    EndPurge,
    Write(Record),
    Request(Request),
    Reply(u64, Option<Body>),
}

pub(crate) struct Process {
    pub(crate) id: u64,
    pub(crate) machine: Machine,
    pub(crate) agenda: Agenda<Task>,
    pub(crate) cache: Cache,
    /// `None` until it listens.
    pub(crate) config: Option<NodeConfig>,
    pub(crate) part: Arc<Part>,
    /// As [`Host::promised`], for this process alone.
    pub(crate) promised: Revisions,
    pub(crate) suspended_until: Instant,
    /// How many `ObjectReport`s each of its next reports has.
    pub(crate) reports: Vec<usize>,
    host: usize,
    ancestors: Vec<usize>,
    origin: u64,
    /// Its connections, those of them that have yet to bring an answer, and the one that it follows.
    opened: Vec<usize>,
    attempts: Vec<usize>,
    stream: Option<usize>,
    /// The log and the term of the first message that was last read, and of those that it followed.
    greeting: (String, u64),
    terms: BTreeMap<String, u64>,
    /// The log that the epoch of `part` belongs to.
    plan_log: String,
    collect: u64,
    last_read: Instant,
    wakes_at: Instant,
}

impl Process {
    pub(crate) fn start(schedule: &mut Schedule, id: u64, at: usize, host: &Host) -> Self {
        let now = schedule.now;
        let setup = Setup {
            name: NAMES[host.name].into(),
            process: id,
            directory: host.directory,
            coordinators: vec!["first".into(), "second".into()],
        };
        schedule.wake(Actor::Host(at), now);
        let saved = host.files.bookmark.iter();
        Self {
            id,
            machine: Machine::new(now, setup, host.files.clone()),
            agenda: Agenda::new(Actor::Host(at)),
            cache: Cache::default(),
            config: None,
            part: Arc::default(),
            promised: Revisions::default(),
            suspended_until: now,
            reports: Vec::new(),
            host: at,
            ancestors: Vec::new(),
            origin: 0,
            opened: Vec::new(),
            attempts: Vec::new(),
            stream: None,
            greeting: Default::default(),
            terms: saved.map(|bookmark| (bookmark.log_id.clone(), bookmark.term)).collect(),
            plan_log: String::new(),
            collect: 0,
            last_read: now,
            wakes_at: now,
        }
    }

    /// Ends it, and returns who still waited for an answer.
    pub(crate) fn kill(mut self) -> Vec<Caller> {
        let queued = self.agenda.clear().filter_map(|task| match task {
            Task::Request(request) => Some(request.caller),
            _ => None,
        });
        queued.chain(self.cache.callers()).collect()
    }

    /// Does all that is due. After a suspension, requests may well come before the machine runs.
    pub(crate) fn run(&mut self, around: &mut Around<'_>) {
        let now = around.schedule.now;
        if now < self.suspended_until {
            return;
        }
        loop {
            while let Some(action) = self.machine.next_action() {
                self.act(around, action);
            }
            while let Some(id) = self.stream
                && around.network.connections[id].up.has_room()
                && let Some(message) = self.machine.next_message(now)
            {
                around.network.send_up(around.schedule, id, message);
            }
            let event = match self.agenda.take(around.schedule) {
                Some(task) => self.work(around, task),
                None => match self.next_event(around) {
                    None => break,
                    event => event,
                },
            };
            if let Some(event) = event {
                around.schedule.step(Actor::Host(self.host), format_args!("{event:?}"));
                self.machine.handle(now, event);
            }
        }
        // Time spent on a purge is not silence, and a short suspension can stretch that.
        if self.machine.contact().is_in_touch() && now > self.last_read + SILENCE + ms(3000) {
            around.schedule.fail(format_args!("a node takes a dead stream for a live one"));
        }
        if self.wakes_at != self.machine.wake_at() {
            self.wakes_at = self.machine.wake_at();
            around.schedule.wake(Actor::Host(self.host), self.wakes_at);
        }
    }

    fn next_event(&mut self, around: &mut Around<'_>) -> Option<Event> {
        for (at, &id) in self.attempts.iter().enumerate() {
            if let Some(first) = read(around, id) {
                if let Ok(first) = &first {
                    self.greeting = (first.log_id.clone(), first.term);
                }
                let coordinator = around.network.connections[id].coordinator;
                self.attempts.remove(at);
                return Some(Event::Answered(coordinator, first));
            }
        }
        if self.machine.wants_message()
            && let Some(message) = read(around, self.stream?)
        {
            self.last_read = around.schedule.now;
            return Some(Event::Received(message));
        }
        if self.machine.wants_report() && (self.collect > 0 || !self.reports.is_empty()) {
            let objects = vec![ObjectReport::default(); self.reports.pop().unwrap_or(0)];
            let collect_id = std::mem::take(&mut self.collect);
            return Some(Event::Report(Report { collect_id, objects, ..Report::default() }));
        }
        (around.schedule.now >= self.machine.wake_at()).then_some(Event::Wake)
    }

    fn act(&mut self, around: &mut Around<'_>, action: Action) {
        let Around { host, schedule, network, .. } = around;
        schedule.trace(format_args!("Host({}):   -> {action:?}", self.host));
        match action {
            Action::Join(mut hello) => {
                if host.is_first_release {
                    hello =
                        Hello { process: 0, directory: 0, standby: false, protocol: 0, ..hello };
                }
                for coordinator in 0..2 {
                    let id = network.connect(schedule, (self.host, self.id), coordinator);
                    let kind = Some(node_message::Kind::Hello(hello.clone()));
                    network.send_up(schedule, id, NodeMessage { kind });
                    self.attempts.push(id);
                    self.opened.push(id);
                }
            }
            Action::Follow(coordinator) => {
                let (log_id, term) = self.greeting.clone();
                if let Some(newer) = self.terms.insert(log_id, term).filter(|&seen| seen > term) {
                    schedule.fail(format_args!("a node went back from term {newer} to {term}"));
                }
                let kept = self.opened.remove(coordinator);
                self.hang_up(around);
                (self.stream, self.opened) = (Some(kept), vec![kept]);
            }
            Action::Leave => self.hang_up(around),
            Action::GiveUp(refusal) => schedule.fail(format_args!("a node gave up: {refusal}")),
            Action::Start { config, empty_disk } => {
                if empty_disk && host.has_had_bookmark {
                    schedule.fail(format_args!("a disk tier that saw every purge was emptied"));
                }
                if empty_disk || config.disk.is_none() {
                    host.disk_tier.clear();
                }
                self.agenda.add(schedule, 0..20, Task::Configure(config));
            }
            Action::Configure(config) => self.agenda.add(schedule, 0..5, Task::Configure(config)),
            Action::Purge { selectors, .. } => {
                let selects = |object: usize| {
                    selectors.contains(&Selector::Tag(tag(object)))
                        || selectors.contains(&Selector::All)
                };
                self.cache.begin_purge(std::array::from_fn::<_, OBJECTS, _>(selects));
                let slowest = if schedule.one_in(8) { 200 } else { 10 };
                self.agenda.add(schedule, 0..slowest, Task::EndPurge);
            }
            Action::Adopt(part) => self.adopt(around, part),
            Action::Save(record) => {
                let slowest = if matches!(record, Record::Plan { .. }) { 3000 } else { 60 };
                self.agenda.add(schedule, 1..slowest, Task::Write(record));
            }
            Action::Collect(id) => self.collect = id,
            Action::Count(request) => {
                let busy = request.report.as_ref().map_or(0, transfer_ms);
                self.agenda.add(
                    schedule,
                    busy..busy + 500,
                    Task::Tell(Event::Counted(Ok(())).into()),
                );
            }
            Action::Deliver(_) => unreachable!("no coordinator here sends updates"),
        }
    }

    fn hang_up(&mut self, around: &mut Around<'_>) {
        for id in self.opened.drain(..) {
            around.network.connections[id].up.end(around.schedule, broken());
        }
        (self.stream, self.collect) = (None, 0);
        self.attempts.clear();
    }

    fn adopt(&mut self, around: &mut Around<'_>, part: Arc<Part>) {
        let Around { host, schedule, .. } = around;
        let (from, to) = (self.part.epoch, part.epoch);
        // A plan has no epoch while the log changes.
        if to > 0 {
            let log = self.greeting.0.clone();
            if std::mem::replace(&mut self.plan_log, log) == self.plan_log && to < from {
                schedule.fail(format_args!("a node went back from epoch {from} to {to}"));
            }
            if !TestPlan::new(to, host.name).is(&part) {
                schedule.fail(format_args!("a node has put epoch {to} together wrongly"));
            }
            let filled = Filled { epoch: to, ..Filled::default() };
            self.agenda.add(schedule, 0..1, Task::Tell(Event::Filled(filled).into()));
        }
        self.part = part;
    }

    fn work(&mut self, around: &mut Around<'_>, task: Task) -> Option<Event> {
        let (now, host) = (around.schedule.now, &mut *around.host);
        match task {
            Task::Tell(event) => return Some(*event),
            Task::Configure(config) => {
                let is_change = self.config.as_ref().is_some_and(|last| *last != *config);
                let error = (is_change && now < host.rejects_until).then(|| "port in use".into());
                if error.is_none() {
                    self.configure(host, *config);
                }
                return Some(Event::Configured(Listening::default(), error));
            }
            Task::EndPurge => {
                let works = host.directory == 0 || now >= host.failing_until;
                self.cache.end_purge(works.then_some(&mut host.disk_tier));
                return Some(Event::Purged(works.then(Vec::new).ok_or("it fails".into())));
            }
            Task::Write(record) => {
                let file = record.file();
                let saved = Event::Saved(file, node::save(&mut Write { now, host, record }));
                self.agenda.add(around.schedule, 0..10, Task::Tell(saved.into()));
            }
            Task::Request(mut request) => {
                if let Caller::Client(expected) = &mut request.caller {
                    expected.origin = self.origin;
                }
                let mut view =
                    view(around, self.host, (self.origin, &self.ancestors), &self.machine);
                self.cache.request(&mut view, request);
            }
            Task::Reply(fill, body) => {
                let mut view =
                    view(around, self.host, (self.origin, &self.ancestors), &self.machine);
                self.cache.answered(&mut view, fill, body);
            }
        }
        None
    }

    fn configure(&mut self, host: &Host, config: NodeConfig) {
        if self.config.is_none() {
            self.cache.copies.clone_from(&host.disk_tier);
        }
        let index = |name: &str| NAMES.iter().position(|known| *known == name).unwrap();
        self.ancestors = config.ancestors.iter().map(|peer| index(&peer.name)).collect();
        self.origin = config.origins[0].url.parse().unwrap();
        self.config = Some(config);
    }
}

/// The tag that one object bears.
pub(crate) fn tag(object: usize) -> String {
    object.to_string()
}

fn read(around: &mut Around<'_>, id: usize) -> Option<Result<CoordinatorMessage, Disconnection>> {
    let mut message = around.network.connections[id].down.read(around.schedule)?;
    if let (Ok(message), true) = (&mut message, around.host.is_first_release) {
        (message.name_taken, message.takes_reports) = Default::default();
    }
    Some(message)
}

fn view<'a>(
    around: &'a mut Around<'_>,
    host: usize,
    (origin, ancestors): (u64, &'a [usize]),
    machine: &Machine,
) -> View<'a> {
    View {
        host,
        origin,
        ancestors,
        contact: machine.contact(),
        positions: machine.positions(),
        disk_tier: &mut around.host.disk_tier,
        schedule: around.schedule,
        checks: around.checks,
        traffic: around.traffic,
    }
}
