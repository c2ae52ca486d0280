//! How a node answers another node, and which fills a request may wait for.
//!
//! # Why fills cannot wait for each other in a circle
//!
//! A node's depth is its number of ancestors. While a new tree spreads, two nodes can each take
//! the other for their parent, and a node can have fills from before and after the change.
//!
//! 1. A request keeps the depth of the configuration that it was admitted under.
//! 2. A fill keeps its leader's depth for life, and sends that depth upstream.
//! 3. A node answers only an asker that is deeper than itself: [`answer`].
//! 4. A request follows only a fill that is no deeper than itself: [`may_follow`].
//!
//! So a fill waits only for fills of a smaller depth.

use std::{fmt, str::FromStr, time::Duration};

use xxhash_rust::xxh3::xxh3_64;

use crate::trust::Trust;

/// How long to wait for log entries that the asker has had, and that are on their way here too.
pub const PATIENCE: Duration = Duration::from_millis(250);

/// A place in one update log. Places in different logs have no order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    log: u64,
    pub sequence: u64,
}

impl Position {
    pub fn new(log_id: &str, sequence: u64) -> Self {
        Self { log: xxh3_64(log_id.as_bytes()), sequence }
    }

    /// Whether a node that is here has applied every purge that one at `other` has.
    pub fn covers(self, other: Self) -> bool {
        self.shares_log(other) && self.sequence >= other.sequence
    }

    pub fn shares_log(self, other: Self) -> bool {
        self.log == other.log
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x}/{}", self.log, self.sequence)
    }
}

impl FromStr for Position {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (log, sequence) = text.split_once('/').ok_or(())?;
        let log = u64::from_str_radix(log, 16).map_err(drop)?;
        Ok(Self { log, sequence: sequence.parse().map_err(drop)? })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    /// From a fill, or a request that passes the cache, of this depth.
    Up(usize),
    /// To the replica at the end of a plan's way.
    Sideways,
}

/// What a request says of the node that sent it.
#[derive(Clone, Copy, Debug)]
pub struct Asker {
    pub way: Way,
    pub position: Position,
    /// The id of the origin that it takes the object from. Older nodes send none.
    pub origin: Option<u64>,
}

/// The node that is asked. `depth` and `origin` must come from the one configuration that the
/// request is then served under.
#[derive(Clone, Copy, Debug)]
pub struct Answerer {
    pub depth: usize,
    /// The id of its origin for that name, if it has one.
    pub origin: Option<u64>,
    /// The newest purge that it has begun, and the newest that it has finished.
    pub begun: Position,
    pub applied: Position,
    pub trust: Trust,
    /// Log entries arrive as they are written, and this request has not waited for them yet.
    pub may_wait: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    /// As for a client: from the cache as far as that is trusted, or through a fill.
    Cache,
    /// From a copy that is held, or not at all.
    HeldOnly,
    /// From upstream, with the asker's position, and without reading or filling the cache.
    PassUp,
    /// Wait up to [`PATIENCE`] for `applied` to cover the asker, and decide again without `may_wait`.
    Wait,
    /// The asker goes round this node.
    Refuse(&'static str),
}

pub fn answer(asker: Asker, own: Answerer) -> Answer {
    let Some(origin) = own.origin else {
        return Answer::Refuse("the origin is unknown here");
    };
    if asker.origin.is_some_and(|asked| asked != origin) {
        return Answer::Refuse("this node has another origin for that name");
    }
    let is_level = own.applied.covers(asker.position);
    match asker.way {
        Way::Up(depth) if depth <= own.depth => Answer::Refuse("this node is not above the asker"),
        _ if !is_level && own.may_wait => Answer::Wait,
        Way::Sideways if is_level && own.trust == Trust::Cache => Answer::HeldOnly,
        Way::Sideways => Answer::Refuse("the replica may have missed a purge"),
        Way::Up(_) if is_level => Answer::Cache,
        Way::Up(_) if asker.position.shares_log(own.begun) => Answer::PassUp,
        Way::Up(_) => Answer::Refuse("this node follows another update log"),
    }
}

/// Whether a request may wait for a fill that is under way. If not, it leads a new one.
pub fn may_follow(own_depth: usize, fill_depth: usize) -> bool {
    fill_depth <= own_depth
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_are_ordered_within_one_log_only() {
        assert!(Position::new("a", 5).covers(Position::new("a", 5)));
        assert!(!Position::new("a", 4).covers(Position::new("a", 5)));
        assert!(!Position::new("b", 9).covers(Position::new("a", 5)));
        assert_eq!(Position::new("a", 5).to_string().parse(), Ok(Position::new("a", 5)));
    }

    #[test]
    fn the_cache_answers_only_a_deeper_asker_of_the_same_origin_that_is_not_ahead() {
        let at = |sequence| Position::new("a", sequence);
        let up = Asker { way: Way::Up(2), position: at(5), origin: Some(7) };
        let (sideways, ahead) =
            (Asker { way: Way::Sideways, ..up }, Asker { position: at(6), ..up });
        let own = Answerer {
            depth: 1,
            origin: Some(7),
            begun: at(6),
            applied: at(5),
            trust: Trust::Cache,
            may_wait: false,
        };
        assert_eq!(answer(up, own), Answer::Cache);
        assert_eq!(answer(Asker { origin: None, ..up }, own), Answer::Cache);
        assert_eq!(answer(sideways, Answerer { depth: 9, ..own }), Answer::HeldOnly);
        assert_eq!(answer(ahead, Answerer { may_wait: true, ..own }), Answer::Wait);
        assert_eq!(answer(ahead, own), Answer::PassUp);
        for (asker, own) in [
            (up, Answerer { depth: 2, ..own }),
            (up, Answerer { origin: Some(8), ..own }),
            (up, Answerer { origin: None, ..own }),
            (sideways, Answerer { origin: Some(8), ..own }),
            (sideways, Answerer { trust: Trust::Revalidate, ..own }),
            (Asker { position: at(6), ..sideways }, own),
            (Asker { position: Position::new("b", 1), ..up }, own),
        ] {
            assert!(matches!(answer(asker, own), Answer::Refuse(_)), "{asker:?} at {own:?}");
        }
    }
}
