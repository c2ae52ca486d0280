//! What a batch of the update log asks of a node.

use enroute_object::Selector;
use enroute_proto::{Invalidation, Invalidations};

/// The sequence that `batch` brings a node at `at` to, and what it must purge to get there.
pub(super) fn replay(
    at: Option<u64>,
    batch: &Invalidations,
) -> Result<(u64, Vec<Selector>), String> {
    let mut sequence = batch.reset_to.or(at).ok_or("it has another log, and sent no reset")?;
    let mut selectors = Vec::from_iter(batch.reset_to.map(|_| Selector::All));
    for entry in &batch.entries {
        if Some(entry.sequence) != sequence.checked_add(1) {
            return Err(format!("it sent update {} after {sequence}", entry.sequence));
        }
        sequence = entry.sequence;
        selectors.push(selected(entry));
    }
    Ok((sequence, selectors))
}

/// A kind of selector from a later release might select anything.
pub(super) fn selected(entry: &Invalidation) -> Selector {
    entry.selector.as_ref().map_or(Selector::All, Selector::from)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn batch(reset_to: Option<u64>, sequences: &[u64]) -> Invalidations {
        let selector = Some(Selector::Tag("t".into()).into());
        let entry =
            |&sequence| Invalidation { sequence, selector: selector.clone(), ..Default::default() };
        Invalidations { entries: sequences.iter().map(entry).collect(), reset_to, caught_up: true }
    }

    #[test]
    fn the_log_is_applied_without_gaps_or_from_a_reset() {
        let tag = || Selector::Tag("t".into());
        assert_eq!(replay(Some(4), &batch(None, &[])), Ok((4, vec![])));
        assert_eq!(replay(Some(4), &batch(None, &[5, 6])), Ok((6, vec![tag(), tag()])));
        assert_eq!(replay(None, &batch(Some(2), &[3])), Ok((3, vec![Selector::All, tag()])));
        assert!(replay(Some(4), &batch(None, &[6])).is_err());
        assert!(replay(None, &batch(None, &[1])).is_err());
    }

    #[test]
    fn an_unknown_selector_purges_everything() {
        assert_eq!(selected(&Invalidation::default()), Selector::All);
    }
}
