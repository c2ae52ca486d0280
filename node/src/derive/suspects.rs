//! Images that have cost workers, and the pauses that keep them from costing one after another.
//!
//! One loss may be chance: the kernel was short of memory, or the machine overloaded. So a pause
//! begins only after several, always ends, and is forgotten at the first success.

use std::{
    collections::HashMap,
    hash::BuildHasher,
    time::{Duration, Instant},
};

use enroute_worker::Loss;
use foldhash::fast::RandomState;
use parking_lot::Mutex;

use super::Derivation;
use crate::failure::Failure;

/// Losses in a row before a pause: for one version, and for all versions of an image.
const LOSSES_ALLOWED: [u32; 2] = [2, 4];
/// Each further loss doubles it.
const FIRST_PAUSE: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);
const FORGOTTEN_AFTER: Duration = Duration::from_secs(3600);
const MOST_RECORDS: usize = 4096;

#[derive(Default)]
pub(super) struct Suspects {
    records: Mutex<HashMap<u64, Record>>,
    hasher: RandomState,
}

/// A job, as the hashes of its version and of its image.
#[derive(Clone, Copy)]
pub(super) struct Suspect([u64; 2]);

struct Record {
    losses: u32,
    last: Instant,
}

impl Suspects {
    /// `revisions` are those of the picture and of any watermark, so a mended file is tried at once.
    pub(super) fn identify(
        &self,
        wanted: Derivation<'_>,
        revisions: (u64, Option<u64>),
    ) -> Suspect {
        // Anyone can write an unsigned recipe, so those must not pause the other versions.
        let image = self.hasher.hash_one((wanted.key, revisions, wanted.version.is_unsigned));
        Suspect([self.hasher.hash_one((image, wanted.version.id)), image])
    }

    pub(super) fn admit(&self, suspect: Suspect, now: Instant) -> Result<(), Failure> {
        let records = self.records.lock();
        let left = |(hash, allowed): (&u64, u32)| {
            let record = records.get(hash)?;
            let pause = FIRST_PAUSE * 2u32.pow(record.losses.checked_sub(allowed)?.min(16));
            (record.last + pause.min(LONGEST_PAUSE)).checked_duration_since(now)
        };
        let left = suspect.0.iter().zip(LOSSES_ALLOWED).filter_map(left).max();
        left.map_or(Ok(()), |left| Err(Failure::Paused { seconds: left.as_secs() + 1 }))
    }

    /// `failure` is that of a job that was admitted, if it had one.
    pub(super) fn note(&self, suspect: Suspect, failure: Option<&Failure>, now: Instant) {
        let mut records = self.records.lock();
        for hash in suspect.0 {
            match failure {
                None => drop(records.remove(&hash)),
                Some(Failure::WorkerLost(Loss::Idle | Loss::HandOver(_))) => {}
                Some(Failure::WorkerLost(_)) => {
                    let earlier =
                        records.remove(&hash).filter(|it| now < it.last + FORGOTTEN_AFTER);
                    if records.len() >= MOST_RECORDS
                        && let Some((&oldest, _)) = records.iter().min_by_key(|(_, it)| it.last)
                    {
                        records.remove(&oldest);
                    }
                    let losses = earlier.map_or(1, |it| it.losses.saturating_add(1));
                    records.insert(hash, Record { losses, last: now });
                }
                Some(_) => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KILLED: Option<&Failure> = Some(&Failure::WorkerLost(Loss::Killed));

    fn pause(suspects: &Suspects, suspect: Suspect, now: Instant) -> u64 {
        match suspects.admit(suspect, now) {
            Err(Failure::Paused { seconds }) => seconds - 1,
            _ => 0,
        }
    }

    #[test]
    fn pauses_begin_at_the_second_loss_double_to_a_bound_and_end_with_a_success() {
        let (suspects, suspect, now) = (Suspects::default(), Suspect([1, 100]), Instant::now());
        for seconds in [0, 10, 20, 40, 80, 160, 320].into_iter().chain([600; 40]) {
            suspects.note(suspect, KILLED, now);
            assert_eq!(pause(&suspects, suspect, now), seconds);
        }
        assert!(suspects.admit(suspect, now + LONGEST_PAUSE + FIRST_PAUSE).is_ok());
        suspects.note(suspect, None, now);
        suspects.note(suspect, KILLED, now);
        suspects.note(suspect, Some(&Failure::WorkerLost(Loss::Idle)), now);
        suspects.note(suspect, KILLED, now + FORGOTTEN_AFTER);
        assert!(suspects.admit(suspect, now + FORGOTTEN_AFTER).is_ok());
    }

    #[test]
    fn ever_new_versions_of_one_image_are_paused_together() {
        let (suspects, now) = (Suspects::default(), Instant::now());
        for version in 0..4 {
            assert!(suspects.admit(Suspect([version, 100]), now).is_ok());
            suspects.note(Suspect([version, 100]), KILLED, now);
        }
        assert_eq!(pause(&suspects, Suspect([5, 100]), now), 10);
        assert!(suspects.admit(Suspect([6, 101]), now).is_ok());
    }

    #[test]
    fn the_table_is_bounded() {
        let (suspects, now) = (Suspects::default(), Instant::now());
        for image in 0..MOST_RECORDS as u64 / 2 + 10 {
            suspects.note(Suspect([2 * image, 2 * image + 1]), KILLED, now);
        }
        assert_eq!(suspects.records.lock().len(), MOST_RECORDS);
    }
}
