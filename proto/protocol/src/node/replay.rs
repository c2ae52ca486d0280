//! What a batch of the update log asks of a node.

use enroute_object::Selector;
use enroute_proto::{Invalidation, Invalidations, selector::Kind};

#[derive(Debug, PartialEq)]
pub(super) struct Replay {
    /// The batch's last entry.
    pub(super) sequence: u64,
    /// What the node has yet to purge to get there. They stand for the entries up to that one.
    pub(super) selectors: Vec<Selector>,
    /// The objects among them whose new revision is on its way, as spelt.
    pub(super) updated: Vec<String>,
}

/// The stream has brought the node to `sent`, and the node has `applied` that or more, since its
/// `Hello` named only what was on disk. Each is `None` if it is a place in another log.
pub(super) fn replay(
    sent: Option<u64>,
    applied: Option<u64>,
    batch: &Invalidations,
) -> Result<Replay, String> {
    let (mut sequence, applied) = match batch.reset_to {
        Some(reset) => (reset, reset),
        None => sent.zip(applied).ok_or("it has another log, and sent no reset")?,
    };
    let mut selectors = Vec::from_iter(batch.reset_to.map(|_| Selector::All));
    let mut updated = Vec::new();
    for entry in &batch.entries {
        if Some(entry.sequence) != sequence.checked_add(1) {
            return Err(format!("it sent update {} after {sequence}", entry.sequence));
        }
        sequence = entry.sequence;
        if sequence > applied {
            selectors.push(selected(entry));
            updated.extend(updated_by(entry));
        }
    }
    Ok(Replay { sequence, selectors, updated })
}

/// A kind of selector from a later release might select anything.
fn selected(entry: &Invalidation) -> Selector {
    entry.selector.as_ref().map_or(Selector::All, Selector::from)
}

fn updated_by(entry: &Invalidation) -> Option<String> {
    match entry.selector.as_ref().filter(|_| entry.update)?.kind.as_ref()? {
        Kind::Object(name) | Kind::Path(name) | Kind::Exact(name) => Some(name.clone()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tag(sequence: u64) -> Selector {
        Selector::Tag(sequence.to_string())
    }

    fn after(
        (sent, applied): (Option<u64>, Option<u64>),
        reset_to: Option<u64>,
        sequences: &[u64],
    ) -> Option<(u64, Vec<Selector>)> {
        let entry = |&sequence| Invalidation {
            sequence,
            selector: Some(tag(sequence).into()),
            ..Invalidation::default()
        };
        let entries = sequences.iter().map(entry).collect();
        let replay = replay(sent, applied, &Invalidations { entries, reset_to, caught_up: true });
        replay.ok().map(|replay| (replay.sequence, replay.selectors))
    }

    #[test]
    fn the_log_is_applied_once_without_gaps_or_from_a_reset() {
        let (level, stranger) = ((Some(4), Some(4)), (None, None));
        assert_eq!(after(level, None, &[]), Some((4, vec![])));
        assert_eq!(after(level, None, &[5, 6]), Some((6, vec![tag(5), tag(6)])));
        assert_eq!(after((Some(4), Some(5)), None, &[5, 6]), Some((6, vec![tag(6)])));
        assert_eq!(after(stranger, Some(2), &[3]), Some((3, vec![Selector::All, tag(3)])));
        assert_eq!(after(level, None, &[6]), None);
        assert_eq!(after(stranger, None, &[1]), None);
        assert_eq!(after((Some(4), None), None, &[5]), None);
    }

    #[test]
    fn an_unknown_selector_purges_everything() {
        assert_eq!(selected(&Invalidation::default()), Selector::All);
    }
}
