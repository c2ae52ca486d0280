//! A model of a node's copies, fences and fills. Whom they may answer and follow is decided by the
//! protocol's own functions.

use std::collections::BTreeMap;

use enroute_protocol::{
    peer::{self, Answer, Answerer, Asker, PATIENCE, Position, Way},
    trust::{CATCH_UP, ContactState, Trust},
};

use crate::{
    NAMES, OBJECTS,
    checks::{Checks, Expected},
    schedule::{Actor, Schedule},
};

const TRUST_POLL_MS: u64 = 100;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Body {
    pub(crate) origin: u64,
    pub(crate) revision: u64,
}

/// By object, and the origin that it was asked for under.
pub(crate) type Copies = BTreeMap<(usize, u64), Body>;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Caller {
    Client(Expected),
    Peer { host: usize, fill: u64, asker: Asker },
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub(crate) caller: Caller,
    pub(crate) object: usize,
    pub(crate) waited_ms: u64,
}

/// What a cache hands to the world.
pub(crate) enum Traffic {
    ToPeer {
        name: usize,
        request: Request,
    },
    ToOrigin {
        host: usize,
        fill: u64,
        object: usize,
        origin: u64,
    },
    /// `None` is a refusal.
    Reply {
        host: usize,
        fill: u64,
        body: Option<Body>,
    },
    Later {
        host: usize,
        request: Request,
        after_ms: u64,
    },
}

/// What a request sees of its node.
pub(crate) struct View<'a> {
    pub(crate) host: usize,
    pub(crate) origin: u64,
    /// Parent first.
    pub(crate) ancestors: &'a [usize],
    pub(crate) contact: ContactState,
    pub(crate) positions: (Position, Position),
    pub(crate) disk_tier: &'a mut Copies,
    pub(crate) schedule: &'a mut Schedule,
    pub(crate) checks: &'a mut Checks,
    pub(crate) traffic: &'a mut Vec<Traffic>,
}

impl View<'_> {
    fn reply(&mut self, caller: Caller, body: Option<Body>) {
        match (caller, body) {
            (Caller::Client(expected), Some(body)) => {
                self.checks.served(self.schedule, self.host, expected, body);
            }
            (Caller::Client(_), None) => unreachable!("only peers are refused"),
            (Caller::Peer { host, fill, .. }, body) => {
                self.checks.waits_no_more(fill);
                self.traffic.push(Traffic::Reply { host, fill, body });
            }
        }
    }

    fn later(&mut self, request: Request, after_ms: u64) {
        let request = Request { waited_ms: request.waited_ms + after_ms, ..request };
        self.traffic.push(Traffic::Later { host: self.host, request, after_ms });
    }
}

struct Fill {
    key: (usize, u64),
    depth: usize,
    /// How many purges had ended when it began.
    fence: u64,
    /// The asker's position, if this only passes a request up.
    passes: Option<Position>,
    /// How many ancestors it has asked.
    asked: usize,
    callers: Vec<Caller>,
}

#[derive(Default)]
pub(crate) struct Cache {
    pub(crate) copies: Copies,
    fills: BTreeMap<u64, Fill>,
    /// What the purge under way selects, and for each object the number of its last purge.
    purging: [bool; OBJECTS],
    purged: [u64; OBJECTS],
    purges: u64,
}

impl Cache {
    pub(crate) fn is_idle(&self) -> bool {
        self.fills.is_empty()
    }

    /// Who waits for its fills.
    pub(crate) fn callers(&self) -> impl Iterator<Item = Caller> {
        self.fills.values().flat_map(|fill| fill.callers.iter().copied())
    }

    pub(crate) fn begin_purge(&mut self, selected: [bool; OBJECTS]) {
        self.purging = selected;
    }

    /// `disk_tier` is `None` if that cannot take the purge.
    pub(crate) fn end_purge(&mut self, disk_tier: Option<&mut Copies>) {
        let selected = std::mem::take(&mut self.purging);
        self.purges += 1;
        for object in (0..OBJECTS).filter(|&object| selected[object]) {
            self.purged[object] = self.purges;
        }
        for copies in disk_tier.into_iter().chain([&mut self.copies]) {
            copies.retain(|&(object, _), _| !selected[object]);
        }
    }

    fn is_overtaken(&self, fill: &Fill) -> bool {
        self.purging[fill.key.0] || self.purged[fill.key.0] > fill.fence
    }

    pub(crate) fn request(&mut self, view: &mut View<'_>, request: Request) {
        let Request { caller, object, waited_ms } = request;
        let (key, depth) = ((object, view.origin), view.ancestors.len());
        let (trust, held) = (view.contact.trust(view.schedule.now), self.copies.get(&key).copied());
        let (begun, applied) = view.positions;
        let may_wait = view.contact.is_in_touch() && waited_ms == 0;
        let own = Answerer { depth, origin: Some(view.origin), begun, applied, trust, may_wait };
        let (answer, asker) = match caller {
            Caller::Client(_) => (Answer::Cache, None),
            Caller::Peer { asker, .. } => (peer::answer(asker, own), Some(asker.position)),
        };
        view.schedule
            .step(Actor::Host(view.host), format_args!("{request:?} {answer:?} {trust:?}"));
        let shares = |fill: &Fill| {
            (fill.key, fill.passes) == (key, None)
                && peer::may_follow(depth, fill.depth)
                && !self.is_overtaken(fill)
        };
        let (followed, passes) = match (answer, trust) {
            (Answer::Refuse(_), _) => return view.reply(caller, None),
            (Answer::HeldOnly, _) => return view.reply(caller, held),
            (Answer::Wait, _) => return view.later(request, PATIENCE.as_millis() as u64),
            (Answer::PassUp, _) => (None, asker),
            (Answer::Cache, Trust::Cache) if held.is_some() => return view.reply(caller, held),
            (Answer::Cache, Trust::Cache) => {
                (self.fills.iter().find(|(_, fill)| shares(fill)).map(|(&id, _)| id), None)
            }
            (Answer::Cache, Trust::Wait) if waited_ms < CATCH_UP.as_millis() as u64 => {
                return view.later(request, TRUST_POLL_MS);
            }
            (Answer::Cache, Trust::Wait | Trust::Revalidate) => (None, None),
        };
        let id = followed.unwrap_or_else(|| view.checks.new_fill());
        let fill = Fill { key, depth, fence: self.purges, passes, asked: 0, callers: Vec::new() };
        self.fills.entry(id).or_insert(fill).callers.push(caller);
        if let Caller::Peer { fill, .. } = caller {
            view.checks.waits_for(view.schedule, fill, id);
        }
        if followed.is_none() {
            let sideways = view.schedule.one_in(4).then(|| view.schedule.below(NAMES.len()));
            self.ask(view, id, sideways);
        }
    }

    /// Asks `sideways`, or else the next of the ancestors that the node has by now, or the origin.
    fn ask(&mut self, view: &mut View<'_>, id: u64, sideways: Option<usize>) {
        let Some(fill) = self.fills.get_mut(&id) else { return };
        let (host, (object, origin), own) = (view.host, fill.key, view.positions.0);
        let (name, way) = match (sideways, view.ancestors.get(fill.asked)) {
            (Some(name), _) => (name, Way::Sideways),
            (None, Some(&name)) => (name, Way::Up(fill.depth)),
            (None, None) => {
                return view.traffic.push(Traffic::ToOrigin { host, fill: id, object, origin });
            }
        };
        fill.asked += usize::from(sideways.is_none());
        let position = fill.passes.filter(|asker| asker.covers(own)).unwrap_or(own);
        let asker = Asker { way, position, origin: Some(origin) };
        let caller = Caller::Peer { host, fill: id, asker };
        let request = Request { caller, object, waited_ms: 0 };
        view.traffic.push(Traffic::ToPeer { name, request });
    }

    pub(crate) fn answered(&mut self, view: &mut View<'_>, id: u64, body: Option<Body>) {
        let Some(body) = body else { return self.ask(view, id, None) };
        let Some(fill) = self.fills.remove(&id) else { return };
        if fill.passes.is_none() && !self.is_overtaken(&fill) {
            self.copies.insert(fill.key, body);
            view.disk_tier.insert(fill.key, body);
        }
        for caller in fill.callers {
            view.reply(caller, Some(body));
        }
    }
}
