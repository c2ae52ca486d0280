//! Some versions of one original: what each costs to make, and from which others.

use std::cmp::Reverse;
use std::sync::Arc;

use enroute_object::{
    Encoding, Gravity, Lineage, Original, Recipe, Size, may_yield, source_recipes,
};

use super::table::Table;
use crate::keep;
use crate::model::{
    Bytes, Link, NamedVersion, NamedVersions, Prediction, Transcode, VersionNames, VersionSet,
    scale_of_versions,
};

/// The K of Li et al.: how many sources are picked for an object.
pub(super) const SOURCES: usize = 3;
/// Of an original that no node has decoded.
const ASSUMED_SIZE: Size = Size::new(3000, 2000);
const ASSUMED_BYTES: u64 = 256 << 10;

/// Places in a [`Graph`].
pub(super) type Places = u64;

/// The versions that are wanted of an original, then those that could be held as their sources.
pub(super) struct Graph {
    parts: Vec<Part>,
    /// The places of the possible sources. Some may be wanted too.
    candidates: Vec<usize>,
}

struct Part {
    version: usize,
    predicted: Prediction,
    at_origin: bool,
    sources: Places,
}

/// The versions that an object is planned over: the original, then by falling pixels. Objects with
/// the same original and versions share it.
pub(super) struct Chosen {
    versions: Vec<usize>,
    pub(super) names: VersionNames,
    pub(super) transcode: Transcode,
    pub(super) at_origin: VersionSet,
    /// For each version of the graph that is left out, the index of its smallest source here.
    stand_ins: Vec<(usize, usize)>,
    bytes: Vec<Bytes>,
}

impl Graph {
    /// `wanted` starts with the original. While that is unknown, it is the only source by lineage.
    /// The first `planned` are certain to be chosen; of the rest, only the sources matter.
    pub(super) fn new(
        (wanted, planned): (&[usize], usize),
        original: Option<Original>,
        table: &mut Table<'_>,
        named: &NamedVersions,
    ) -> Self {
        let ladder = original.iter().flat_map(source_recipes).map(|recipe| table.enter(recipe));
        let mut sources: Vec<usize> = ladder.collect();
        let listings = wanted.iter().filter_map(|&version| table.listing(version));
        sources.extend(listings.flat_map(|it| &it.sources).filter(|&&version| version > 0));

        let (mut versions, mut candidates) = (wanted.to_vec(), Vec::new());
        for source in sources {
            match versions.iter().position(|&version| version == source) {
                Some(place) if !candidates.contains(&place) => candidates.push(place),
                None if versions.len() < Places::BITS as usize => {
                    candidates.push(versions.len());
                    versions.push(source);
                }
                _ => {}
            }
        }
        let assumed = original.unwrap_or(Original::new(ASSUMED_SIZE, Encoding::Jpeg));
        let mut parts: Vec<_> =
            versions.iter().map(|&version| Part::new(version, &assumed, table, named)).collect();
        for place in 1..parts.len() {
            let yields = |&source: &usize| {
                let is_planned = |at: usize| at < planned || candidates.contains(&at);
                let matters = source == 0
                    || candidates.contains(&source)
                    || (source < planned && is_planned(place));
                source != place && matters && parts[source].yields(&parts[place], original, table)
            };
            parts[place].sources = (0..parts.len()).filter(yields).map(|at| 1 << at).sum();
        }
        Self { parts, candidates }
    }

    /// The places of the sources that one node should keep, best for `requests` by place, if it
    /// pays `upstream` for the original otherwise.
    pub(super) fn pick_sources(&self, requests: &[f64], upstream: Link) -> Vec<usize> {
        let all: Places = self.candidates.iter().fold(0, |all, at| all | 1 << at);
        // Encoding costs the same from any source, so versions with the same sources are one.
        let mut groups: Vec<(Places, f64)> = Vec::new();
        for (part, &requests) in self.parts.iter().zip(requests) {
            match groups.iter_mut().find(|(sources, _)| *sources == part.sources & all) {
                Some((_, sum)) => *sum += requests,
                None => groups.push((part.sources & all, requests)),
            }
        }
        let (original, first_group) = (&self.parts[0].predicted, self.candidates.len());
        let typical = original.bytes.given(1.0, 0);
        let link_cost = upstream.cost(typical) + original.decode_ms;
        let costs = Transcode::matrix(first_group + groups.len(), |source, group| {
            match self.candidates.get(source).zip(group.checked_sub(first_group)) {
                Some((&place, group)) if groups[group].0 >> place & 1 == 1 => {
                    // The solver counts copies, not bytes. So a source's saving shrinks with its
                    // size, to half where it is as large as the original.
                    let Prediction { decode_ms: decode, bytes, .. } = self.parts[place].predicted;
                    let size = bytes.given(1.0, typical) as f64 / typical as f64;
                    decode + (link_cost - decode) * size / (1.0 + size)
                }
                _ => f64::INFINITY,
            }
        });
        let demand = std::iter::repeat_n(0.0, first_group).chain(groups.iter().map(|it| it.1));
        let kept = keep::on_graph(&demand.collect::<Vec<_>>(), SOURCES, link_cost, &costs);
        kept.into_iter().flatten().filter_map(|at| self.candidates.get(at).copied()).collect()
    }

    /// The place of `version`, if it is a possible source.
    pub(super) fn candidate(&self, version: usize) -> Option<usize> {
        self.candidates.iter().copied().find(|&place| self.parts[place].version == version)
    }

    /// `places` are at most [`MAX_VERSIONS`](crate::model::MAX_VERSIONS).
    pub(super) fn choose(&self, places: Places, table: &Table<'_>) -> Chosen {
        let mut order: Vec<usize> =
            (0..self.parts.len()).filter(|place| places >> place & 1 == 1).collect();
        order[1..].sort_by_key(|&place| {
            let Part { predicted, version, .. } = &self.parts[place];
            (Reverse(predicted.lineage.map(|it| it.size.pixels())), table.name(*version))
        });
        let parts = || order.iter().map(|&place| &self.parts[place]);
        let sources = |part: &Part| {
            (0..order.len()).filter(|&at| part.sources >> order[at] & 1 == 1).collect()
        };
        let stand_in = |part: &Part| {
            let sources = (0..order.len()).rev().find(|&at| part.sources >> order[at] & 1 == 1);
            sources.map(|source| (part.version, source))
        };
        let left_out = self.parts.iter().enumerate().filter(|(place, _)| places >> place & 1 == 0);
        Chosen {
            stand_ins: left_out.filter_map(|(_, part)| stand_in(part)).collect(),
            versions: parts().map(|part| part.version).collect(),
            names: parts().map(|part| Arc::clone(table.name(part.version))).collect(),
            transcode: Transcode::by_parts(
                parts().map(|it| (it.predicted.decode_ms, it.predicted.encode_ms, sources(it))),
            ),
            at_origin: parts().enumerate().filter(|(_, it)| it.at_origin).map(|it| it.0).collect(),
            bytes: parts().map(|part| part.predicted.bytes).collect(),
        }
    }
}

impl Part {
    fn new(version: usize, original: &Original, table: &Table<'_>, named: &NamedVersions) -> Self {
        let predicted = match (table.named(version), table.recipe(version)) {
            (None, Some(recipe)) => named.predict_recipe(recipe, original),
            _ => named.predict_named(version, original),
        };
        let at_origin =
            version == 0 || table.named(version).is_some_and(|it| it.estimate.at_origin);
        Self { version, predicted, at_origin, sources: 0 }
    }

    fn yields(&self, made: &Self, original: Option<Original>, table: &Table<'_>) -> bool {
        if let Some(listing) = table.listing(made.version) {
            let is_wide_enough = |source: &NamedVersion| {
                let is_lossy = self.predicted.lineage.is_some_and(|it| it.quality.is_some());
                let pixels = original.filter(|_| is_lossy).map(|it| it.size.width);
                pixels
                    .is_none_or(|pixels| source.estimate.is_wide_enough(pixels, &listing.estimate))
            };
            let is_listed = listing.sources.contains(&self.version);
            return (self.version == 0 && !made.at_origin)
                || (is_listed && table.named(self.version).is_some_and(is_wide_enough));
        }
        let Some(wanted) = table.recipe(made.version).filter(|_| made.predicted.lineage.is_some())
        else {
            return false;
        };
        let (Some(source), Some(original)) = (table.recipe(self.version), original) else {
            return self.version == 0;
        };
        let lineages = self.predicted.lineage.as_ref().zip(made.predicted.lineage.as_ref());
        lineages.is_some_and(|(held, made)| could_show(held, made) && held.can_yield(wanted))
            && (!(goes_by_content(source) || goes_by_content(wanted))
                || may_yield(source, wanted, &original))
    }
}

/// A quick test that rules out most pairs.
fn could_show(source: &Lineage, made: &Lineage) -> bool {
    let is_too_small =
        made.plain && source.quality.is_some() && source.size.pixels() < made.size.pixels();
    source.is_source() && source.window.covers(made.window) && !is_too_small
}

fn goes_by_content(recipe: &Recipe) -> bool {
    recipe.gravity == Gravity::Smart || recipe.trim.is_some()
}

impl Chosen {
    pub(super) fn index(&self, version: usize) -> Option<usize> {
        self.versions.iter().position(|&other| other == version)
    }

    /// The index that requests for a version count for. One that is left out will be derived, so
    /// its requests are a reason to hold its source.
    pub(super) fn serving(&self, version: usize) -> Option<usize> {
        let stand_in = || self.stand_ins.iter().find(|it| it.0 == version).map(|it| it.1);
        self.index(version).or_else(stand_in)
    }

    /// One object's sizes: as `measured`, and else in proportion to those that were.
    pub(super) fn sizes(&self, measured: impl Fn(&str) -> Option<u64>) -> Vec<u64> {
        let mut known: Vec<_> =
            self.names.iter().map(|it| measured(it).filter(|&n| n > 0)).collect();
        let ratio = |at: usize| match self.bytes[at] {
            Bytes::Typical(typical) => Some(known[at]? as f64 / typical),
            Bytes::OfOriginal(_) => None,
        };
        let ratios = (1..known.len()).filter_map(ratio);
        let (sum, count) = ratios.fold((0.0, 0.0), |(sum, count), it| (sum + it.ln(), count + 1.0));
        let typical = self.bytes[0].given(1.0, 0) as f64;
        let (scale, original) = if count > 0.0 {
            let scale = f64::exp(sum / count);
            (scale, known[0].unwrap_or(self.bytes[0].given(scale, 0)))
        } else {
            let original = known[0].unwrap_or(ASSUMED_BYTES);
            (scale_of_versions(original, typical), original)
        };
        known[0] = Some(original);
        let size = |(known, bytes): (Option<u64>, &Bytes)| {
            known.unwrap_or_else(|| bytes.given(scale, original))
        };
        known.into_iter().zip(&self.bytes).map(size).collect()
    }
}

/// The size of an object that is no image.
pub(super) fn plain_size(measured: Option<u64>) -> u64 {
    measured.unwrap_or(ASSUMED_BYTES)
}
