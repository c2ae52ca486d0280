//! One cluster, its clients, and the faults that befall it.

use std::time::{Duration, Instant};

use enroute_protocol::node::Bookmark;

use crate::{
    NAMES, OBJECTS,
    cache::{Body, Caller, Request, Traffic},
    checks::{Checks, Expected, raise},
    coordinator::{self, Confirmed, Deposed, File, Store, Term},
    host::Host,
    network::{Network, broken},
    process::{self, Process, Task},
    schedule::{Actor, Agenda, Schedule, ms},
};

const FAULTY_MS: u64 = 60_000;
const MOST_HOSTS: usize = NAMES.len() + 2;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    StallLink,
    ResetLink,
    LoseLink,
    RepeatMessages,
    KillNode,
    SuspendNode,
    /// A second host under a name: with a data directory of its own, a copy, or as a clone.
    AddTwin,
    KillCoordinator,
    SuspendCoordinator,
    /// Another begins a term while the leader goes on.
    SecondLeader,
    LoseStore,
    Reparent,
    ChangeOrigin,
    RejectConfig,
    FillDisk,
    FailDisk,
}

const FAULTS: [Fault; 16] = [
    Fault::StallLink,
    Fault::ResetLink,
    Fault::LoseLink,
    Fault::RepeatMessages,
    Fault::KillNode,
    Fault::SuspendNode,
    Fault::AddTwin,
    Fault::KillCoordinator,
    Fault::SuspendCoordinator,
    Fault::SecondLeader,
    Fault::LoseStore,
    Fault::Reparent,
    Fault::ChangeOrigin,
    Fault::RejectConfig,
    Fault::FillDisk,
    Fault::FailDisk,
];

enum Chore {
    Client,
    Change,
    Round,
    Fault,
    StartNode(usize),
    Elect(usize),
    /// The leader of this term finds that it has lost its lease.
    StepDown(usize, u64),
    /// The origin is asked now, and its answer takes a while.
    Origin {
        host: usize,
        fill: u64,
        object: usize,
        origin: u64,
    },
}

pub(crate) struct World {
    pub(crate) schedule: Schedule,
    pub(crate) checks: Checks,
    pub(crate) hosts: Vec<Host>,
    /// One place for each host, and for each of two coordinators.
    pub(crate) processes: Vec<Option<Process>>,
    pub(crate) terms: [Option<Term>; 2],
    pub(crate) store: Store,
    pub(crate) file: File,
    /// Whether clients read, change and purge, and rounds run, by themselves.
    pub(crate) is_busy: bool,
    /// Of the last purge that was answered: whether it had reached every name.
    pub(crate) last_purge: Option<bool>,
    pub(crate) faults: u64,
    network: Network,
    agenda: Agenda<Chore>,
    /// Each run has only some kinds of fault, so that no kind always hides what another would show.
    possible: Vec<Fault>,
    faults_end: Instant,
    ids: u64,
}

impl World {
    pub(crate) fn new(seed: u64) -> Self {
        let mut schedule = Schedule::new(seed);
        let now = schedule.now;
        let rarity = 2 + schedule.below(4);
        let mut possible = Vec::from_iter(FAULTS.into_iter().filter(|_| schedule.one_in(rarity)));
        possible.push(FAULTS[schedule.below(FAULTS.len())]);
        schedule.trace(format_args!("{possible:?}"));
        let mut world = Self {
            checks: Checks::new(now),
            hosts: Vec::new(),
            processes: Vec::new(),
            terms: [None, None],
            store: Store::new("log 0".into()),
            file: File { parents: [None, Some(0), Some(1), Some(1)], origin: 1, edition: 0 },
            is_busy: true,
            last_purge: None,
            faults: 0,
            network: Network::default(),
            agenda: Agenda::new(Actor::World),
            possible,
            faults_end: now + ms(FAULTY_MS),
            ids: 0,
            schedule,
        };
        world.elect(0);
        for name in 0..NAMES.len() {
            let host = world.new_host(name);
            world.add_host(host);
        }
        for chore in [Chore::Client, Chore::Change, Chore::Round, Chore::Fault] {
            world.agenda.add(&mut world.schedule, 0..1000, chore);
        }
        world
    }

    /// Runs until no more faults begin.
    pub(crate) fn suffer(&mut self) {
        self.run_until(ms(FAULTY_MS), |_| false);
        self.network.repeats = false;
    }

    /// Returns whether `holds` has come true within `limit`.
    pub(crate) fn run_until(&mut self, limit: Duration, holds: impl Fn(&Self) -> bool) -> bool {
        let limit = self.schedule.now + limit;
        while !holds(self) {
            match self.schedule.next(limit) {
                Some(Actor::Host(host)) => self.run_process(host),
                Some(Actor::Coordinator(seat)) => self.run_coordinator(seat),
                Some(Actor::World) => {
                    while let Some(chore) = self.agenda.take(&mut self.schedule) {
                        self.chore(chore);
                    }
                }
                None => return false,
            }
        }
        true
    }

    fn run_process(&mut self, at: usize) {
        let Self { schedule, network, checks, hosts, processes, .. } = self;
        let Some(process) = &mut processes[at] else { return };
        let (host, mut sent) = (&mut hosts[at], Vec::new());
        process.run(&mut process::Around { host, schedule, network, checks, traffic: &mut sent });
        for traffic in sent {
            self.carry(traffic);
        }
    }

    fn carry(&mut self, traffic: Traffic) {
        match traffic {
            Traffic::ToPeer { name, request } => match self.listener(Some(name)) {
                Some(host) => self.assign(host, 1..150, Task::Request(request)),
                None => self.refuse(request.caller),
            },
            Traffic::ToOrigin { host, fill, object, origin } => {
                let chore = Chore::Origin { host, fill, object, origin };
                self.agenda.add(&mut self.schedule, 1..50, chore);
            }
            Traffic::Reply { host, fill, body } => {
                self.assign(host, 1..50, Task::Reply(fill, body))
            }
            Traffic::Later { host, request, after_ms } => {
                self.assign(host, after_ms..after_ms + 1, Task::Request(request));
            }
        }
    }

    fn assign(&mut self, host: usize, millis: std::ops::Range<u64>, task: Task) {
        if let Some(process) = &mut self.processes[host] {
            process.agenda.add(&mut self.schedule, millis, task);
        }
    }

    fn refuse(&mut self, caller: Caller) {
        if let Caller::Peer { host, fill, .. } = caller {
            self.checks.waits_no_more(fill);
            self.assign(host, 1..50, Task::Reply(fill, None));
        }
    }

    /// Any host that listens under `name`, as behind a load balancer.
    fn listener(&mut self, name: Option<usize>) -> Option<usize> {
        let (count, from) = (self.hosts.len(), self.schedule.below(self.hosts.len()));
        (from..count).chain(0..from).find(|&at| {
            name.is_none_or(|name| self.hosts[at].name == name)
                && self.processes[at].as_ref().is_some_and(|process| process.config.is_some())
        })
    }

    fn run_coordinator(&mut self, seat: usize) {
        let Self { schedule, network, store, file, hosts, terms, .. } = self;
        let Some(term) = &mut terms[seat] else {
            for id in network.backlog[seat].drain(..) {
                network.connections[id].down.end(schedule, broken());
            }
            return;
        };
        let confirmed = &mut Vec::new();
        let around = &mut coordinator::Around { schedule, network, store, file, hosts, confirmed };
        if let Err(Deposed) = term.run(around) {
            self.end_term(seat, false);
        }
        for confirmed in confirmed {
            self.hold_to(confirmed);
        }
    }

    /// Notes what a purge's answer has promised.
    fn hold_to(&mut self, Confirmed { sequence, revisions, reached }: &Confirmed) {
        self.checks.confirmed += 1;
        for &(host, id) in reached.iter().flatten() {
            let is_behind =
                |it: &Bookmark| it.log_id != self.store.log_id || it.sequence < *sequence;
            if self.hosts[host].files.bookmark.as_ref().is_some_and(is_behind) {
                self.schedule.fail(format_args!("a crash would undo host {host}'s confirmation"));
            }
            if let Some(process) = self.processes[host].as_mut().filter(|it| it.id == id) {
                raise(&mut process.promised, revisions);
            }
            // A process that starts without a bookmark cannot tell a deposed leader from the true one.
            if !(self.hosts[host].is_forgetful() && self.possible.contains(&Fault::SecondLeader)) {
                raise(&mut self.hosts[host].promised, revisions);
            }
        }
        raise(&mut self.checks.answered, revisions);
        self.last_purge = Some(reached.iter().all(Option::is_some));
    }

    fn chore(&mut self, chore: Chore) {
        match chore {
            Chore::Client | Chore::Change | Chore::Round if !self.is_busy => {}
            Chore::Client => {
                self.read();
                self.agenda.add(&mut self.schedule, 1..60, chore);
            }
            Chore::Change => {
                self.change();
                self.agenda.add(&mut self.schedule, 1..900, chore);
            }
            Chore::Round => {
                self.round();
                if let Some(process) =
                    self.listener(None).and_then(|at| self.processes[at].as_mut())
                {
                    process.reports = vec![self.schedule.below(2)];
                }
                self.agenda.add(&mut self.schedule, 1..3000, chore);
            }
            Chore::Fault if self.schedule.now >= self.faults_end => {}
            Chore::Fault => {
                let fault = self.possible[self.schedule.below(self.possible.len())];
                self.inject(fault);
                let longest = if self.schedule.one_in(2) { 200 } else { 4000 };
                self.agenda.add(&mut self.schedule, 1..longest, chore);
            }
            Chore::StartNode(host) => self.start_node(host),
            Chore::Elect(seat) if self.leader().is_none() => self.elect(seat),
            Chore::Elect(_) => {}
            Chore::StepDown(seat, term) => {
                let is_that = |it: &Term| it.known.term == term && term != self.store.term;
                if self.terms[seat].as_ref().is_some_and(is_that) {
                    self.end_term(seat, false);
                }
            }
            Chore::Origin { host, fill, object, origin } => {
                let body = Body { origin, revision: self.checks.revisions[object] };
                self.assign(host, 1..300, Task::Reply(fill, Some(body)));
            }
        }
    }

    fn read(&mut self) {
        let Some(host) = self.listener(None) else { return };
        let Some(process) = &self.processes[host] else { return };
        let (object, in_touch) =
            (self.schedule.below(OBJECTS), self.checks.are_all_in_touch(self.schedule.now));
        let expected = Expected {
            origin: 0,
            reached: process.promised[object].max(self.hosts[host].promised[object]),
            answered: if in_touch { self.checks.answered[object] } else { 0 },
        };
        let request = Request { caller: Caller::Client(expected), object, waited_ms: 0 };
        self.assign(host, 0..1, Task::Request(request));
    }

    /// Changes an object at the origin, and purges it.
    pub(crate) fn change(&mut self) {
        let object = self.schedule.below(OBJECTS);
        self.checks.revisions[object] += 1;
        let selected = (!self.schedule.one_in(20)).then_some(object);
        self.order(coordinator::Task::Purge(selected, self.checks.revisions));
    }

    pub(crate) fn round(&mut self) {
        for term in self.terms.iter_mut().flatten() {
            term.collect += 1;
        }
        self.order(coordinator::Task::Round);
    }

    /// Mostly to the true leader, since a write ends a deposed one's term.
    fn order(&mut self, task: coordinator::Task) {
        let Some(seat) = self.leader() else { return };
        let is_astray = self.terms[1 - seat].is_some() && self.schedule.one_in(20);
        if let Some(term) = &mut self.terms[seat ^ usize::from(is_astray)] {
            term.agenda.add(&mut self.schedule, 0..5, task);
        }
    }

    /// The seat that holds the lease.
    pub(crate) fn leader(&self) -> Option<usize> {
        let leads = |term: &Term| term.known.term == self.store.term;
        self.terms.iter().position(|term| term.as_ref().is_some_and(leads))
    }

    fn elect(&mut self, seat: usize) {
        if self.terms[seat].is_some() {
            self.end_term(seat, false);
        }
        self.checks.disturb(self.schedule.now);
        self.terms[seat] = Some(Term::begin(self.schedule.now, seat, &mut self.store));
    }

    fn end_term(&mut self, seat: usize, silently: bool) {
        self.terms[seat] = None;
        self.checks.disturb(self.schedule.now);
        if silently {
            self.network.lose(|it| it.coordinator == seat);
        } else {
            self.network.reset(&mut self.schedule, |it| it.coordinator == seat);
        }
        self.network.backlog[seat].clear();
        let next = self.schedule.below(2);
        self.agenda.add(&mut self.schedule, 1..4000, Chore::Elect(next));
    }

    fn next_id(&mut self) -> u64 {
        self.ids += 1;
        self.ids
    }

    fn new_host(&mut self, name: usize) -> Host {
        let directory = if self.schedule.one_in(5) { 0 } else { self.next_id() };
        Host {
            is_first_release: self.schedule.one_in(8),
            copies_on_write: self.schedule.one_in(5),
            ..Host::new(self.schedule.now, name, directory)
        }
    }

    fn add_host(&mut self, host: Host) {
        self.hosts.push(host);
        self.processes.push(None);
        self.start_node(self.hosts.len() - 1);
    }

    pub(crate) fn start_node(&mut self, host: usize) {
        if self.processes[host].is_none() {
            let id = self.next_id();
            self.schedule.trace(format_args!("process {id} starts on host {host}"));
            let process = Process::start(&mut self.schedule, id, host, &self.hosts[host]);
            self.processes[host] = Some(process);
        }
    }

    /// `silently` if its machine goes down with it, and leaves its streams half open.
    pub(crate) fn kill_node(&mut self, host: usize, silently: bool) {
        let Some(process) = self.processes[host].take() else { return };
        let id = process.id;
        if silently {
            self.network.lose(|it| it.process == id);
        } else {
            self.network.reset(&mut self.schedule, |it| it.process == id);
        }
        for caller in process.kill() {
            self.refuse(caller);
        }
    }

    fn inject(&mut self, fault: Fault) {
        let (now, host) = (self.schedule.now, self.schedule.below(self.hosts.len()));
        let longest = if self.schedule.one_in(2) { 2500 } else { 9000 };
        let (until, silently) = (self.schedule.within(1..longest), self.schedule.one_in(2));
        self.schedule.trace(format_args!("{fault:?}: host {host}, {:?}, {silently}", until - now));
        self.faults += 1;
        match (fault, self.leader()) {
            (Fault::StallLink, _) => {
                self.network.stall(&mut self.schedule, host, until);
                self.checks.disturb(until);
            }
            (Fault::ResetLink, _) => {
                self.network.reset(&mut self.schedule, |it| it.host == host);
                self.checks.disturb(now);
            }
            (Fault::LoseLink, _) => {
                self.network.lose(|it| it.host == host);
                self.checks.disturb(now);
            }
            (Fault::RepeatMessages, _) => {
                self.network.repeats = true;
                self.checks.disturb(self.faults_end);
            }
            (Fault::KillNode, _) => {
                self.kill_node(host, silently);
                let soonest = if self.schedule.one_in(2) { 1 } else { longest / 2 };
                self.agenda.add(&mut self.schedule, soonest..2 * soonest, Chore::StartNode(host));
            }
            (Fault::SuspendNode, _) => {
                // It runs between two suspensions, or they would be one.
                let process = self.processes[host].as_mut();
                if let Some(process) = process.filter(|it| it.suspended_until < now) {
                    process.suspended_until = until;
                    self.schedule.wake(Actor::Host(host), until);
                }
            }
            (Fault::AddTwin, _) if self.hosts.len() < MOST_HOSTS => self.add_twin(host),
            (Fault::KillCoordinator, Some(seat)) => self.end_term(seat, silently),
            (Fault::SuspendCoordinator, Some(seat)) => {
                if let Some(term) = &mut self.terms[seat] {
                    term.suspended_until = until;
                }
                self.schedule.wake(Actor::Coordinator(seat), until);
                self.checks.disturb(until);
            }
            (Fault::SecondLeader, Some(seat)) => {
                let step_down = Chore::StepDown(seat, self.store.term);
                self.agenda.add(&mut self.schedule, 1..longest, step_down);
                self.elect(1 - seat);
                self.checks.disturb(now + ms(longest));
            }
            (Fault::LoseStore, _) => {
                self.end_term(0, silently);
                self.end_term(1, silently);
                self.store = Store::new(format!("log {}", self.next_id()));
            }
            (Fault::Reparent, _) => self.edit_file(|file, schedule| {
                let mut order = Vec::new();
                for name in 0..NAMES.len() {
                    order.insert(schedule.below(name + 1), name);
                }
                for (at, &name) in order.iter().enumerate() {
                    let above = at.checked_sub(1 + usize::from(schedule.one_in(4)));
                    file.parents[name] = above.map(|above| order[above]);
                }
            }),
            (Fault::ChangeOrigin, _) => self.edit_file(|file, _| file.origin += 1),
            (Fault::RejectConfig, _) => self.hosts[host].rejects_until = until,
            (Fault::FillDisk, _) => self.hosts[host].full_until = until,
            (Fault::FailDisk, _) => {
                self.hosts[host].failing_until = until;
                self.checks.disturb(until);
            }
            _ => self.faults -= 1,
        }
    }

    fn add_twin(&mut self, of: usize) {
        let original = self.hosts[of].clone();
        let twin = match self.schedule.below(3) {
            0 if original.directory != 0 => original,
            1 if original.directory != 0 => Host { directory: self.next_id(), ..original },
            _ => self.new_host(original.name),
        };
        self.add_host(twin);
    }

    fn edit_file(&mut self, edit: impl FnOnce(&mut File, &mut Schedule)) {
        edit(&mut self.file, &mut self.schedule);
        self.file.edition += 1;
        for seat in 0..2 {
            self.schedule.wake(Actor::Coordinator(seat), self.schedule.now);
        }
    }
}
