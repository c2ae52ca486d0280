//! Control streams. Each keeps its order, as TCP does, but may stall, break, repeat a message, or
//! lose all from some point on without telling either end.

use std::{collections::VecDeque, time::Instant};

use enroute_proto::{
    CoordinatorMessage, NodeMessage, Report, coordinator_message::Kind as Down,
    node_message::Kind as Up,
};
use enroute_protocol::node::Disconnection;

use crate::schedule::{Actor, Schedule, ms};

/// Messages that may be unread before the sender has to wait.
const WINDOW: usize = 8;

/// How long a report keeps a link busy. One `ObjectReport` stands for a quarter of a second's worth.
pub(crate) fn transfer_ms(report: &Report) -> u64 {
    250 * report.objects.len() as u64
}

/// One direction. An `Err` ends it.
pub(crate) struct Pipe<T> {
    from: Actor,
    to: Actor,
    queue: VecDeque<(Instant, Result<T, Disconnection>)>,
    /// Nothing arrives before this.
    stalled_until: Instant,
    is_lost: bool,
}

impl<T> Pipe<T> {
    fn new(from: Actor, to: Actor, stalled_until: Instant) -> Self {
        Self { from, to, queue: VecDeque::new(), stalled_until, is_lost: false }
    }

    pub(crate) fn has_room(&self) -> bool {
        self.queue.len() < WINDOW
    }

    fn push(&mut self, schedule: &mut Schedule, message: Result<T, Disconnection>, busy_ms: u64) {
        let ahead = self.queue.back().map_or(self.stalled_until, |(at, _)| *at);
        let at = schedule.within(1..30).max(ahead).max(self.stalled_until) + ms(busy_ms);
        self.queue.push_back((at, message));
        schedule.wake(self.to, at);
    }

    pub(crate) fn end(&mut self, schedule: &mut Schedule, why: Disconnection) {
        self.push(schedule, Err(why), 0);
    }

    pub(crate) fn read(&mut self, schedule: &mut Schedule) -> Option<Result<T, Disconnection>> {
        let (now, had_room) = (schedule.now, self.has_room());
        let is_open = !self.is_lost && now >= self.stalled_until;
        let (_, message) = self.queue.pop_front_if(|(at, _)| is_open && *at <= now)?;
        if !had_room {
            schedule.wake(self.from, now);
        }
        Some(message)
    }

    fn stall(&mut self, schedule: &mut Schedule, until: Instant) {
        self.stalled_until = self.stalled_until.max(until);
        schedule.wake(self.to, self.stalled_until);
    }

    fn reset(&mut self, schedule: &mut Schedule) {
        self.queue.truncate(schedule.below(self.queue.len() + 1));
        self.end(schedule, broken());
    }
}

pub(crate) fn broken() -> Disconnection {
    Disconnection::at("a coordinator", "the connection broke")
}

pub(crate) struct Connection {
    pub(crate) host: usize,
    pub(crate) process: u64,
    pub(crate) coordinator: usize,
    pub(crate) up: Pipe<NodeMessage>,
    pub(crate) down: Pipe<CoordinatorMessage>,
}

#[derive(Default)]
pub(crate) struct Network {
    pub(crate) connections: Vec<Connection>,
    /// For each coordinator, the connections that it has yet to accept.
    pub(crate) backlog: [Vec<usize>; 2],
    /// Hosts whose new connections stall too, and until when.
    cuts: Vec<(usize, Instant)>,
    pub(crate) repeats: bool,
}

impl Network {
    pub(crate) fn connect(
        &mut self,
        schedule: &Schedule,
        (host, process): (usize, u64),
        coordinator: usize,
    ) -> usize {
        let cuts = self.cuts.iter().filter(|cut| cut.0 == host);
        let open_at = cuts.fold(schedule.now, |latest, cut| latest.max(cut.1));
        let (near, far) = (Actor::Host(host), Actor::Coordinator(coordinator));
        let (up, down) = (Pipe::new(near, far, open_at), Pipe::new(far, near, open_at));
        self.connections.push(Connection { host, process, coordinator, up, down });
        self.backlog[coordinator].push(self.connections.len() - 1);
        self.connections.len() - 1
    }

    pub(crate) fn send_up(&mut self, schedule: &mut Schedule, id: usize, message: NodeMessage) {
        let busy_ms = match &message.kind {
            Some(Up::Report(report)) => transfer_ms(report),
            _ => 0,
        };
        if self.repeats && schedule.one_in(30) {
            self.connections[id].up.push(schedule, Ok(message.clone()), 0);
        }
        self.connections[id].up.push(schedule, Ok(message), busy_ms);
    }

    pub(crate) fn send_down(&mut self, schedule: &mut Schedule, id: usize, it: CoordinatorMessage) {
        // Parts are not numbered, so a whole plan's last part would pass for another whole plan.
        let may_repeat = !matches!(&it.kind, Some(Down::Plan(plan)) if plan.base_epoch == 0);
        if self.repeats && may_repeat && schedule.one_in(30) {
            self.connections[id].down.push(schedule, Ok(it.clone()), 0);
        }
        self.connections[id].down.push(schedule, Ok(it), 0);
    }

    /// Holds up what `host` sends, what it is sent, or both, as a pulled cable does.
    pub(crate) fn stall(&mut self, schedule: &mut Schedule, host: usize, until: Instant) {
        let spared = schedule.below(4);
        if spared > 1 {
            self.cuts.push((host, until));
        }
        for connection in self.connections.iter_mut().filter(|it| it.host == host) {
            if spared != 0 {
                connection.up.stall(schedule, until);
            }
            if spared != 1 {
                connection.down.stall(schedule, until);
            }
        }
    }

    /// Breaks connections, and tells both ends.
    pub(crate) fn reset(&mut self, schedule: &mut Schedule, which: impl Fn(&Connection) -> bool) {
        for connection in self.connections.iter_mut().filter(|it| which(it) && !it.up.is_lost) {
            connection.up.reset(schedule);
            connection.down.reset(schedule);
        }
    }

    /// Breaks connections, and tells nobody.
    pub(crate) fn lose(&mut self, which: impl Fn(&Connection) -> bool) {
        for connection in self.connections.iter_mut().filter(|it| which(it)) {
            (connection.up.is_lost, connection.down.is_lost) = (true, true);
        }
    }
}
