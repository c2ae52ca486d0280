//! What is known under one name of the cluster file, and which process has that name.

use std::time::{Duration, Instant};

use enroute_proto::{Filled, Hello, Listening};

use crate::timing::{GRACE, SILENCE};

/// A message that comes this long after another process's `Hello` was sent by a live process, and
/// was not left on the way by a dead one.
const SIGN_OF_LIFE: Duration = Duration::from_millis(400);
/// The process must have its answer before it gives up, takes itself for cut off, and serves.
const LONGEST_DOUBT: Duration = Duration::from_secs(2);

/// How far the coordinator that leads has come.
#[derive(Clone, Copy)]
pub struct TermState<'a> {
    pub log_id: &'a str,
    pub term: u64,
    pub epoch: u64,
    /// The newest entry of the log.
    pub head: u64,
}

impl TermState<'_> {
    /// Whether a node has seen more of this log than the leader. Then either another has led since,
    /// or the store was put back to an earlier day and would give its numbers out twice.
    pub fn is_outrun_by(&self, hello: &Hello) -> bool {
        hello.log_id == self.log_id
            && (hello.term > self.term || hello.epoch > self.epoch || hello.sequence > self.head)
    }
}

/// One stream's right to speak for a name.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ticket {
    number: u64,
    process: u64,
    directory: u64,
}

#[derive(Debug, PartialEq)]
pub enum Admission {
    Admitted(Ticket),
    /// Ask again when the member changes, and by this time.
    Undecided(Instant),
    /// What to tell the process.
    NameTaken(String),
}

pub struct Membership {
    /// It has a stream, and has bound its addresses.
    pub connected: bool,
    /// From its last `Hello`.
    pub protocol: u32,
    pub listening: Listening,
    /// The newest sequence that it has applied.
    pub sequence: u64,
    /// The newest plan that it has accepted, and the last whole one that it has rejected.
    pub epoch: u64,
    pub rejected_epoch: u64,
    pub filled: Filled,
    /// The newest `Collect` whose counts have been taken in.
    pub collected: u64,
    pub config_error: String,
    pub(super) plan_error: String,
    /// Of the newest stream, and whether that is open.
    ticket: Ticket,
    is_open: bool,
    /// The last word on that stream, or else the start of the term.
    pub(super) heard: Instant,
    /// Until then, a process that was replaced may not know it yet, and serve from its cache.
    pub(super) in_doubt_until: Instant,
    /// When a second process was last refused, and what people are told of it.
    twin: Option<(Instant, String)>,
}

impl Membership {
    /// `began` is the start of the term.
    pub fn new(began: Instant) -> Self {
        Self {
            connected: false,
            protocol: 0,
            listening: Listening::default(),
            sequence: 0,
            epoch: 0,
            rejected_epoch: 0,
            filled: Filled::default(),
            collected: 0,
            config_error: String::new(),
            plan_error: String::new(),
            ticket: Ticket { number: 0, process: 0, directory: 0 },
            is_open: false,
            heard: began,
            in_doubt_until: began,
            twin: None,
        }
    }

    /// Decides on a `hello` that came at `arrived`, from the machine at `source`.
    ///
    /// A name has one process, since a purge takes one confirmation for each name. The first keeps
    /// it for as long as it lives, across a broken connection or a change of leader too.
    pub fn admit(
        &mut self,
        now: Instant,
        (hello, arrived, source): (&Hello, Instant, &str),
        leader: TermState<'_>,
    ) -> Admission {
        let is_same = |theirs: u64, ours: u64| theirs != 0 && theirs == ours;
        let is_same_process = is_same(hello.process, self.ticket.process);
        let free_at = self.heard + GRACE;
        match () {
            () if is_same_process => {}
            () if hello.standby && (self.is_open || now < free_at) => {
                return self.refuse(now, &hello.name, source);
            }
            () if !self.is_open || now >= free_at => {}
            // It has the lock that the last one held, so that one is dead, unless the whole machine
            // was cloned. Then that one is told, and stands by.
            () if is_same(hello.directory, self.ticket.directory) => self.in_doubt_until = free_at,
            () if self.heard < arrived + SIGN_OF_LIFE && now < arrived + LONGEST_DOUBT => {
                return Admission::Undecided(free_at.min(arrived + LONGEST_DOUBT));
            }
            () => return self.refuse(now, &hello.name, source),
        }
        if self.is_open {
            tracing::info!(node = hello.name, "a newer stream replaces the node's last one");
        }
        if hello.standby {
            self.twin = None;
        }
        let Hello { process, directory, .. } = *hello;
        self.protocol = hello.protocol;
        self.ticket = Ticket { number: self.ticket.number + 1, process, directory };
        (self.is_open, self.connected, self.heard) = (true, false, now);
        let shares_log = hello.log_id == leader.log_id;
        (self.sequence, self.epoch) =
            if shares_log { (hello.sequence, hello.epoch) } else { (0, 0) };
        (self.rejected_epoch, self.filled) = (0, Filled::default());
        Admission::Admitted(self.ticket)
    }

    fn refuse(&mut self, now: Instant, name: &str, source: &str) -> Admission {
        let notice = format!(
            "a second process, at {source}, runs under this name and is refused; stop it, or give \
             it a name of its own"
        );
        if self.twin_notice(now).is_none() {
            tracing::warn!(node = name, "{notice}");
        }
        self.twin = Some((now, notice));
        Admission::NameTaken(name_taken(name))
    }

    /// A refused process tries again every second or two.
    fn twin_notice(&self, now: Instant) -> Option<&str> {
        self.twin.as_ref().filter(|(at, _)| now < *at + SILENCE).map(|(_, notice)| notice.as_str())
    }

    /// What is wrong with the node, for people.
    pub fn error(&self, now: Instant) -> String {
        let rejected = [&self.config_error, &self.plan_error].into_iter().find(|it| !it.is_empty());
        let errors = [self.twin_notice(now), rejected.map(String::as_str)];
        Vec::from_iter(errors.into_iter().flatten()).join("; ")
    }

    /// How long to wait for something of this node, for one who would wait until `deadline`.
    pub fn awaited_until(&self, deadline: Instant) -> Instant {
        if self.is_open { deadline } else { deadline.min(self.heard + GRACE) }
    }

    /// Whether the name is, or last was, this process's.
    pub fn is_process(&self, process: u64) -> bool {
        process != 0 && process == self.ticket.process
    }

    pub(super) fn is_held_by(&self, ticket: Ticket) -> bool {
        self.is_open && self.ticket == ticket
    }

    /// Whether the name has gone from the process with `ticket` to another.
    pub(super) fn is_taken_from(&self, ticket: Ticket) -> bool {
        self.ticket != ticket && !self.is_process(ticket.process)
    }

    pub(super) fn vacate(&mut self) {
        (self.is_open, self.connected) = (false, false);
    }
}

pub(super) fn name_taken(name: &str) -> String {
    format!(
        "another process runs as `{name}`, and a name has one; this one takes over if that one \
         ends. To run both, give each a name of its own"
    )
}
