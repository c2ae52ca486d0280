//! Objects that clients have changed through some node, by `POST` or the like (RFC 9111 §4.4).
//!
//! No token stands behind these. So a name is taken to the letter, and the log takes them only
//! while that costs no node its place in it.

use std::sync::Arc;

use enroute_proto::{Selector, selector::Kind};
use tokio::sync::Mutex;
use tracing::{info, warn};

use crate::{log::UpdateLog, members::Member, names::LONGEST, refusal::Refusal};

const MOST_AT_ONCE: usize = 64;

#[derive(Default)]
pub(crate) struct Changes {
    /// Whether the last call was refused. Held while appending, so that calls cannot pass the
    /// limit together, or fill the log's queue.
    is_refusing: Mutex<bool>,
}

impl Changes {
    /// Returns the newest of their sequence numbers, once all are durable.
    pub(crate) async fn log(
        &self,
        objects: Vec<String>,
        log: &UpdateLog,
        members: &[Arc<Member>],
    ) -> Result<u64, Refusal> {
        if objects.len() > MOST_AT_ONCE || objects.iter().any(|name| name.len() > LONGEST) {
            let help = format!("give at most {MOST_AT_ONCE} names, of {LONGEST} bytes at most");
            return Err(Refusal::Invalid(help));
        }
        let mut is_refusing = self.is_refusing.lock().await;
        let places = members.iter().map(|member| (member.state.borrow().sequence, &member.name));
        let has_room = |sequence| log.subscribe().borrow().has_room_for_changes(sequence);
        let lagging = places.min().filter(|&(sequence, _)| !has_room(sequence));
        match (std::mem::replace(&mut *is_refusing, lagging.is_some()), lagging) {
            (false, Some((_, node))) => warn!(
                node,
                "clients' changes no longer reach other branches, since a node is far behind in \
                 the update log; start it, or take it out of the cluster file"
            ),
            (true, None) => info!("clients' changes reach other branches again"),
            _ => {}
        }
        if lagging.is_some() {
            return Err(Refusal::Busy);
        }
        let literal = |name| Selector { kind: Some(Kind::Object(name)) };
        let sequences =
            log.append(&Vec::from_iter(objects.into_iter().map(literal)), false).await?;
        Ok(sequences.into_iter().max().unwrap_or_default())
    }
}
