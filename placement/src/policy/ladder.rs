//! When a node makes one of an object's [`source_recipes`], a rung, to derive from in future.
//!
//! It is the ski-rental rule: a rung is made once going without it has cost what it does.

use std::{hash::BuildHasher, time::Duration};

use enroute_object::{Lineage, Point, Recipe, source_recipes};
use foldhash::quality::FixedState;

use crate::model::Rates;

/// A new tally takes the place of whichever has the same slot.
const SLOTS: usize = 1 << 14;
/// The third decode of an original is for its top rung.
const DECODE_SHARE: f32 = 0.34;
/// A rung that was not kept is made again after this many times the cost.
const SETBACK: f32 = 4.0;
/// How long a tally lasts after it last grew, and after its rung was made.
const LIFETIME: Duration = Duration::from_secs(300);
const AFTERGLOW: Duration = Duration::from_secs(30);

/// What going without each rung has lately cost, in fixed memory.
#[derive(Default)]
pub struct Ladder(Vec<Tally>);

#[derive(Clone, Copy, Default)]
struct Tally {
    rung: u64,
    /// As a share of the rung's own cost.
    paid: f32,
    /// In seconds.
    expires: u32,
}

impl Ladder {
    /// Call this before deriving from `source`. It returns the rung to derive from in its place,
    /// held or yet to be made, if that is due. `will_do` says whether a copy yields what is wanted.
    pub fn due(
        &mut self,
        object: u64,
        source: &Lineage,
        rates: &Rates,
        will_do: impl Fn(&Lineage) -> bool,
        now: Duration,
    ) -> Option<Recipe> {
        let (rung, share) = next_rung(source, rates, will_do)?;
        let tally = self.tally(object, &rung, now);
        if tally.paid < 1.0 {
            (tally.paid, tally.expires) = (tally.paid + share, seconds(now + LIFETIME));
        }
        (tally.paid >= 1.0).then_some(rung)
    }

    /// Notes whether a rung that was due is held now. If so it stays due for a moment, for the
    /// requests that chose their source before it was there.
    pub fn settle(&mut self, object: u64, rung: &Recipe, is_held: bool, now: Duration) {
        let tally = self.tally(object, rung, now);
        if is_held {
            tally.expires = tally.expires.min(seconds(now + AFTERGLOW));
        } else {
            (tally.paid, tally.expires) = (1.0 - SETBACK, seconds(now + LIFETIME));
        }
    }

    fn tally(&mut self, object: u64, rung: &Recipe, now: Duration) -> &mut Tally {
        self.0.resize(SLOTS, Tally::default());
        let rung = FixedState::default().hash_one((object, rung.width));
        let tally = &mut self.0[rung as usize % SLOTS];
        if tally.rung != rung || tally.expires <= seconds(now) {
            *tally = Tally { rung, ..Tally::default() };
        }
        tally
    }
}

fn seconds(time: Duration) -> u32 {
    time.as_secs().try_into().unwrap_or(u32::MAX)
}

/// The rung that would spare `source`, and the share of its cost that it would have saved this once.
/// Of an original that is the top rung, since all the others can be made from that.
fn next_rung(
    source: &Lineage,
    rates: &Rates,
    will_do: impl Fn(&Lineage) -> bool,
) -> Option<(Recipe, f32)> {
    let mut source = *source;
    let mut rungs = source_recipes(&source.original);
    if source.is_original() {
        // Making it finds the focus.
        source.findings.focus.get_or_insert(Point::CENTRE);
        let top = rungs.next().filter(|top| source.then(top).is_ok_and(|made| will_do(&made)))?;
        return Some((top, DECODE_SHARE));
    }
    let saving = |rung: Recipe| {
        let made =
            source.then(&rung).ok().filter(|made| source.can_yield(&rung) && will_do(made))?;
        let saved_ms = rates.decode_ms(&source) - rates.decode_ms(&made);
        (saved_ms > 0.0).then(|| (rung, (saved_ms / rates.derive_ms(&source, &made)) as f32))
    };
    // The widest serves the most.
    rungs.find_map(saving)
}

#[cfg(test)]
mod tests {
    use enroute_object::{Encoding, Length, Original, Size};

    use super::*;

    const START: Duration = Duration::ZERO;

    fn photo() -> Lineage {
        Lineage::of_original(Original::new(Size::new(4000, 3000), Encoding::Jpeg))
    }

    /// How many derivations of `wanted` from `source` it takes until a rung is due, and that rung.
    fn until_due(
        ladder: &mut Ladder,
        source: &Lineage,
        wanted: &str,
        now: Duration,
    ) -> Option<(usize, Recipe)> {
        let (wanted, rates) = (wanted.parse().unwrap(), Rates::default());
        (1..100).find_map(|count| {
            Some((count, ladder.due(7, source, &rates, |rung| rung.can_yield(&wanted), now)?))
        })
    }

    #[test]
    fn the_top_rung_follows_two_decodes_and_a_lower_one_where_it_pays() {
        let mut ladder = Ladder::default();
        let smart = "w=200,h=200,fit=cover,g=smart";
        let (count, top) = until_due(&mut ladder, &photo(), smart, START).unwrap();
        assert_eq!((count, top.width), (3, Some(Length::Pixels(3072))));
        let top = photo().then(&top).unwrap();
        let (count, lower) = until_due(&mut ladder, &top, "w=200", START).unwrap();
        assert_eq!((count, lower.width), (3, Some(Length::Pixels(1536))));
        // One more step would be too many.
        assert_eq!(until_due(&mut ladder, &top.then(&lower).unwrap(), "w=200", START), None);
        assert_eq!(until_due(&mut ladder, &photo(), "w=2000", START), None);
    }

    #[test]
    fn a_rung_that_is_not_kept_is_seldom_made_again() {
        let mut ladder = Ladder::default();
        let (_, top) = until_due(&mut ladder, &photo(), "w=200", START).unwrap();
        let count = |ladder: &mut Ladder, now| until_due(ladder, &photo(), "w=200", now).unwrap().0;
        ladder.settle(7, &top, true, START);
        assert_eq!((count(&mut ladder, START), count(&mut ladder, AFTERGLOW)), (1, 3));
        ladder.settle(7, &top, false, AFTERGLOW);
        assert_eq!(count(&mut ladder, AFTERGLOW), 12);
    }
}
