//! The times that both ends of a control stream count on.

use std::time::Duration;

/// The longest that a node, and a coordinator, stay silent on a stream.
pub(crate) const NODE_HEARTBEAT: Duration = Duration::from_millis(500);
pub(crate) const COORDINATOR_HEARTBEAT: Duration = Duration::from_millis(800);
/// Either end gives up a stream that has been silent for this long.
pub const SILENCE: Duration = Duration::from_secs(5);
/// A process that has not run for this long may have been given up by the coordinator, with a
/// purge unread in its socket.
pub(crate) const SUSPENDED: Duration = Duration::from_secs(2);
/// How long after its last word, or the start of the term, a node without a stream is waited for.
pub const GRACE: Duration = Duration::from_secs(3);

// A node that is given up for standing still must itself know that it has.
const _: () = assert!(NODE_HEARTBEAT.as_millis() + SUSPENDED.as_millis() < GRACE.as_millis());
