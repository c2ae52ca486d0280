//! A coordinator's term: drives the coordinator's machines as the real one does, on a modelled store.

use std::{collections::VecDeque, sync::Arc, time::Instant};

use enroute_proto::{
    Disk, Hello, Invalidation, NodeConfig, NodeMessage, ObjectPlan, Origin, Peer, Plan, Selector,
    node_message, selector::Kind,
};
use enroute_protocol::{
    coordinator::{
        Admission, Bounds, Confirmation, Confirming, Ending, Log, Membership, News, Orders,
        PlanPart, Session, TermState,
    },
    node::{Disconnection, Part},
};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{
    NAMES, Revisions,
    checks::raise,
    host::Host,
    network::{Network, broken},
    process::tag,
    schedule::{Actor, Agenda, Schedule},
};

/// Short enough for a node that is away to fall off the log.
const BOUNDS: Bounds = Bounds { entries: 24, bytes: usize::MAX };
const PLANNED_OBJECTS: usize = 3;

/// The cluster file.
pub(crate) struct File {
    pub(crate) parents: [Option<usize>; NAMES.len()],
    pub(crate) origin: u64,
    /// Grows with each change.
    pub(crate) edition: u64,
}

impl File {
    pub(crate) fn config(&self, host: &Host) -> NodeConfig {
        let ancestors = std::iter::successors(self.parents[host.name], |&at| self.parents[at]);
        let peer = |at: usize| Peer { name: NAMES[at].into(), ..Peer::default() };
        NodeConfig {
            name: NAMES[host.name].into(),
            ancestors: ancestors.map(peer).collect(),
            origins: vec![Origin { url: self.origin.to_string(), ..Origin::default() }],
            disk: (host.directory != 0).then(Disk::default),
            ..NodeConfig::default()
        }
    }
}

/// What is durable. Only the leader of `term` may write it.
#[derive(Clone, Default)]
pub(crate) struct Store {
    pub(crate) log_id: String,
    pub(crate) term: u64,
    pub(crate) epoch: u64,
    pub(crate) log: Log,
    /// What the entries so far have purged the way for.
    purged_for: Revisions,
}

impl Store {
    pub(crate) fn new(log_id: String) -> Self {
        Self { log_id, ..Self::default() }
    }
}

/// Some of a few objects, which follow from the epoch and the name. Each travels as a part.
pub(crate) struct TestPlan {
    epoch: u64,
    objects: u64,
}

impl TestPlan {
    pub(crate) fn new(epoch: u64, name: usize) -> Self {
        Self { epoch, objects: xxh3_64_with_seed(&epoch.to_le_bytes(), name as u64) }
    }

    fn has(&self, object: usize) -> bool {
        self.objects >> object & 1 == 1
    }

    pub(crate) fn is(&self, part: &Part) -> bool {
        (0..PLANNED_OBJECTS).all(|object| self.has(object) == part.of(&tag(object)).is_some())
    }
}

impl PlanPart for TestPlan {
    fn epoch(&self) -> u64 {
        self.epoch
    }

    fn messages(&self, base: Option<&Self>) -> VecDeque<Plan> {
        let part = |at: usize| {
            let (had, has) = (base.is_some_and(|base| base.has(at)), self.has(at));
            let added = || ObjectPlan { object: tag(at), ..ObjectPlan::default() };
            Plan {
                epoch: self.epoch,
                base_epoch: base.map_or(0, |base| base.epoch),
                objects: Vec::from_iter((has && !had).then(added)),
                dropped: Vec::from_iter((had && !has).then(|| tag(at))),
                more: at + 1 < PLANNED_OBJECTS,
            }
        };
        (0..PLANNED_OBJECTS).map(part).collect()
    }
}

/// What a coordinator can reach.
pub(crate) struct Around<'a> {
    pub(crate) schedule: &'a mut Schedule,
    pub(crate) network: &'a mut Network,
    pub(crate) store: &'a mut Store,
    pub(crate) file: &'a File,
    pub(crate) hosts: &'a [Host],
    pub(crate) confirmed: &'a mut Vec<Confirmed>,
}

/// A purge's answer.
pub(crate) struct Confirmed {
    pub(crate) sequence: u64,
    pub(crate) revisions: Revisions,
    /// For each name that was reached, the host and the process that were counted.
    pub(crate) reached: Vec<Option<(usize, u64)>>,
}

pub(crate) enum Task {
    /// Of one object, or of all. The origin has these revisions by now.
    Purge(Option<usize>, Revisions),
    Round,
    /// The store has said that its writes so far are durable.
    Durable,
}

struct Claim {
    connection: usize,
    hello: Hello,
    arrived: Instant,
}

struct Stream {
    connection: usize,
    host: usize,
    edition: u64,
    session: Session<TestPlan>,
}

pub(crate) struct Term {
    pub(crate) agenda: Agenda<Task>,
    pub(crate) members: Vec<Membership>,
    pub(crate) suspended_until: Instant,
    pub(crate) collect: u64,
    /// What it knows to be durable.
    pub(crate) known: Store,
    /// What it has written, and the purges among that.
    written: Store,
    logged: Vec<(u64, Revisions)>,
    seat: usize,
    claims: Vec<Claim>,
    streams: Vec<Stream>,
    /// For each name, the host and the process that were last admitted.
    admitted: [Option<(usize, u64)>; NAMES.len()],
    plans: [Option<Arc<TestPlan>>; NAMES.len()],
    confirmations: Vec<(Confirmation, u64, Revisions)>,
    wakes_at: Instant,
}

/// The term is over, since another has begun.
pub(crate) struct Deposed;

impl Term {
    pub(crate) fn begin(now: Instant, seat: usize, store: &mut Store) -> Self {
        store.term += 1;
        Self {
            agenda: Agenda::new(Actor::Coordinator(seat)),
            members: NAMES.iter().map(|_| Membership::new(now)).collect(),
            suspended_until: now,
            collect: 0,
            known: store.clone(),
            written: store.clone(),
            logged: Vec::new(),
            seat,
            claims: Vec::new(),
            streams: Vec::new(),
            admitted: Default::default(),
            plans: Default::default(),
            confirmations: Vec::new(),
            wakes_at: now,
        }
    }

    /// Does all that is due.
    pub(crate) fn run(&mut self, around: &mut Around<'_>) -> Result<(), Deposed> {
        let now = around.schedule.now;
        if now < self.suspended_until {
            return Ok(());
        }
        while let Some(task) = self.agenda.take(around.schedule) {
            self.work(around, task)?;
        }
        self.accept(around)?;
        let mut wakes = Vec::new();
        for stream in std::mem::take(&mut self.streams) {
            self.converse(around, stream, &mut wakes);
        }
        for claim in std::mem::take(&mut self.claims) {
            self.admit(around, claim, &mut wakes);
        }
        self.confirm(around, &mut wakes);
        if let Some(at) = wakes.into_iter().min().filter(|&at| at != self.wakes_at || at == now) {
            self.wakes_at = at;
            around.schedule.wake(Actor::Coordinator(self.seat), at);
        }
        Ok(())
    }

    fn work(&mut self, around: &mut Around<'_>, task: Task) -> Result<(), Deposed> {
        match task {
            Task::Purge(object, revisions) => {
                let Store { log, purged_for, .. } = &mut self.written;
                let kind = object.map_or(Kind::All(true), |object| Kind::Tag(tag(object)));
                let (sequence, selector) = (log.head() + 1, Some(Selector { kind: Some(kind) }));
                let batch = vec![Invalidation { sequence, selector, ..Invalidation::default() }];
                let keep_from = log.keep_from(&batch, BOUNDS);
                log.extend(batch, keep_from);
                let is_covered = |at| object.is_none_or(|object| object == at);
                raise(purged_for, &std::array::from_fn(|at| revisions[at] * is_covered(at) as u64));
                self.logged.push((sequence, *purged_for));
            }
            Task::Round => self.written.epoch += 1,
            Task::Durable => {
                self.publish(around.schedule.now);
                return Ok(());
            }
        }
        if around.store.term != self.written.term {
            return Err(Deposed);
        }
        around.store.clone_from(&self.written);
        self.agenda.add(around.schedule, 1..20, Task::Durable);
        Ok(())
    }

    fn publish(&mut self, now: Instant) {
        let epoch = self.written.epoch;
        if epoch > self.known.epoch {
            let plan = |at: usize| self.members[at].connected.then(|| TestPlan::new(epoch, at));
            self.plans = std::array::from_fn(|at| plan(at).map(Arc::new));
        }
        self.known.clone_from(&self.written);
        let begin = |(sequence, revisions)| (Confirmation::new(now, sequence), sequence, revisions);
        self.confirmations.extend(self.logged.drain(..).map(begin));
    }

    fn accept(&mut self, around: &mut Around<'_>) -> Result<(), Deposed> {
        let Around { schedule, network, store, .. } = around;
        for connection in std::mem::take(&mut network.backlog[self.seat]) {
            match network.connections[connection].up.read(schedule) {
                Some(Ok(NodeMessage { kind: Some(node_message::Kind::Hello(hello)) })) => {
                    if !leader(&self.known).is_outrun_by(&hello) {
                        self.claims.push(Claim { connection, hello, arrived: schedule.now });
                    } else if store.term == self.known.term {
                        schedule.fail(format_args!("{hello:?} made a sound leader drop its log"));
                    } else {
                        return Err(Deposed);
                    }
                }
                Some(_) => {}
                None => network.backlog[self.seat].push(connection),
            }
        }
        Ok(())
    }

    fn admit(&mut self, around: &mut Around<'_>, claim: Claim, wakes: &mut Vec<Instant>) {
        let Around { schedule, network, file, hosts, .. } = around;
        let (now, leader, Claim { connection, hello, arrived }) =
            (schedule.now, leader(&self.known), &claim);
        let (host, process) = {
            let connection = &network.connections[*connection];
            (connection.host, connection.process)
        };
        let (name, config) = (hosts[host].name, || file.config(&hosts[host]));
        let admission = self.members[name].admit(now, (hello, *arrived, "a host"), leader);
        schedule.step(Actor::Coordinator(self.seat), format_args!("{hello:?} {admission:?}"));
        match admission {
            Admission::Undecided(until) => {
                wakes.push(until);
                self.claims.push(claim);
            }
            Admission::NameTaken(reason) => {
                end(around, *connection, Ending::refusal(leader, config(), reason));
            }
            Admission::Admitted(ticket) => {
                let session =
                    Session::new(now, (hello, ticket), &self.members[name], leader, config());
                let (connection, edition) = (*connection, file.edition);
                self.streams.push(Stream { connection, host, edition, session });
                self.admitted[name] = Some((host, process));
                wakes.push(now);
            }
        }
    }

    fn converse(&mut self, around: &mut Around<'_>, mut stream: Stream, wakes: &mut Vec<Instant>) {
        let Around { schedule, network, file, hosts, .. } = around;
        let (now, id, host) = (schedule.now, stream.connection, &hosts[stream.host]);
        let member = &mut self.members[host.name];
        while let Some(message) = network.connections[id].up.read(schedule) {
            schedule
                .step(Actor::Coordinator(self.seat), format_args!("{} {message:?}", stream.host));
            let Ok(message) = message else {
                stream.session.close(member);
                return;
            };
            let news = stream.session.receive(now, message, member, self.known.log.head());
            if let Some(News::Report(report)) = news {
                member.collected = member.collected.max(report.collect_id);
            }
        }
        if let Some(ending) = stream.session.ending(now, member) {
            stream.session.close(member);
            return end(around, id, ending);
        }
        if std::mem::replace(&mut stream.edition, file.edition) != file.edition {
            stream.session.configure(file.config(host));
        }
        let plan = self.plans[host.name].as_ref();
        let orders = Orders { collect: self.collect, plan };
        while network.connections[id].down.has_room()
            && let Some(message) = stream.session.next_message(now, &self.known.log, &orders)
        {
            network.send_down(schedule, id, message);
        }
        wakes.push(stream.session.wake_at(network.connections[id].down.has_room()));
        self.streams.push(stream);
    }

    fn confirm(&mut self, around: &mut Around<'_>, wakes: &mut Vec<Instant>) {
        let now = around.schedule.now;
        self.confirmations.retain_mut(|&mut (ref mut confirmation, sequence, revisions)| {
            match confirmation.poll(NAMES.len(), |it, at| it.reach(now, &self.members[at])) {
                Confirming::Waiting { until, .. } => {
                    wakes.push(until);
                    true
                }
                Confirming::Done(reached) => {
                    around.schedule.trace(format_args!("confirmed {revisions:?}: {reached:?}"));
                    let counted = reached.into_iter().zip(self.admitted);
                    let reached = counted.map(|(reached, by)| by.filter(|_| reached)).collect();
                    around.confirmed.push(Confirmed { sequence, revisions, reached });
                    false
                }
            }
        });
    }
}

fn leader(known: &Store) -> TermState<'_> {
    TermState {
        log_id: &known.log_id,
        term: known.term,
        epoch: known.epoch,
        head: known.log.head(),
    }
}

fn end(around: &mut Around<'_>, connection: usize, ending: Ending) {
    let why = match ending {
        Ending::NameTaken(last) => {
            let not_found = Disconnection::Unknown(last.name_taken.clone());
            around.network.send_down(around.schedule, connection, *last);
            not_found
        }
        Ending::Silent | Ending::Replaced => broken(),
    };
    around.network.connections[connection].down.end(around.schedule, why);
}
