//! Which versions are asked of the same objects.
//!
//! Banners and avatars get different recipes, and nothing says which an object is. So an object is
//! expected to get only those common versions that other objects got along with its own.

use super::Tracked;

/// The most versions that are pooled across objects: one for each bit of a [`Set`].
const COMMON: usize = Set::BITS as usize;
/// No object weighs more than this many requests, so that one odd object does not join two kinds.
const MOST_WEIGHT: f64 = 16.0;
/// Two versions belong to different kinds of object if chance would have brought them together
/// this often, and they met less than a quarter of that.
const LEAST_EXPECTED: f64 = 3.0;
const RARELY: f64 = 0.25;

/// Of common versions, by rank.
type Set = u128;

pub(super) struct Companions {
    /// The most requested versions that more than one object gets.
    common: Vec<usize>,
    /// By version.
    rank: Vec<Option<u8>>,
    /// By rank: the versions that were seen with it, and those that keep apart from it.
    together: Vec<Set>,
    apart: Vec<Set>,
}

impl Companions {
    /// `requests` are those of all images, by version.
    pub(super) fn find(objects: &[Tracked], requests: &[f64]) -> Self {
        let images = || objects.iter().filter(|object| object.is_image);
        let common = common(images(), requests);
        let mut rank = vec![None; requests.len()];
        common.iter().zip(0..).for_each(|(&version, at)| rank[version] = Some(at));

        let len = common.len();
        let (mut met, mut weights) = (vec![0.0; len * len], vec![0.0; len]);
        let mut counts = [0.0; COMMON];
        for object in images() {
            let (mut own, mut all): (Set, f64) = (0, 0.0);
            for cell in object.cells.iter().filter(|cell| cell.past > 0.0) {
                let Some(at) = rank[usize::from(cell.version)] else { continue };
                own |= 1 << at;
                counts[usize::from(at)] += f64::from(cell.past);
                all += f64::from(cell.past);
            }
            // A single request says nothing of what goes with it.
            for a in members(own).filter(|_| all > 1.5) {
                let weight = counts[a] * (MOST_WEIGHT / all).min(1.0);
                weights[a] += weight;
                members(own).for_each(|b| met[a * len + b] += weight * counts[b] / (all - 1.0));
            }
            members(own).for_each(|at| counts[at] = 0.0);
        }

        let total = weights.iter().sum::<f64>().max(1.0);
        let sets = |holds: fn(f64, f64) -> bool| {
            let set = |a: usize| {
                let is_in = |&b: &usize| holds(met[a * len + b], weights[a] * weights[b] / total);
                (0..len).filter(is_in).fold(0, |set: Set, b| set | 1 << b)
            };
            (0..len).map(set).collect()
        };
        Self {
            together: sets(|met, _| met > 0.0),
            apart: sets(|met, expected| expected >= LEAST_EXPECTED && met < RARELY * expected),
            common,
            rank,
        }
    }

    pub(super) fn is_common(&self, version: usize) -> bool {
        self.rank[version].is_some()
    }

    /// The common versions, besides its `own`, that an object may be expected to get.
    pub(super) fn of(&self, own: impl Iterator<Item = usize>) -> impl Iterator<Item = usize> + '_ {
        let (mut together, mut ruled_out): (Set, Set) = (0, 0);
        for at in own.filter_map(|version| self.rank[version]).map(usize::from) {
            together |= self.together[at];
            ruled_out |= self.apart[at] | 1 << at;
        }
        members(together & !ruled_out).map(|at| self.common[at])
    }
}

fn common<'a>(images: impl Iterator<Item = &'a Tracked>, requests: &[f64]) -> Vec<usize> {
    let (mut first, mut is_shared) = (vec![None; requests.len()], vec![false; requests.len()]);
    for object in images {
        for version in object.cells.iter().map(|cell| usize::from(cell.version)) {
            is_shared[version] |= *first[version].get_or_insert(object.id) != object.id;
        }
    }
    let mut common: Vec<usize> = (0..requests.len()).filter(|&at| is_shared[at]).collect();
    common.sort_by(|&a, &b| requests[b].total_cmp(&requests[a]));
    common.truncate(COMMON);
    common
}

fn members(mut set: Set) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(lowest)
    })
}
