//! Turns sparse request counts into the demand that a round plans on.
//!
//! An object's demand is its popularity (`popularity`) spread over nodes and versions (`spread`).
//! How long to remember, and how far to trust an object's own counts over everybody's, differs from
//! site to site, so both are learned from how well each choice would have foretold the next round.
//!
//! Counts decay with the requests that follow them, not with time. Rounds may therefore come at any
//! pace, and an idle cluster keeps its plan.

mod admission;
mod cells;
mod companions;
mod forecast;
mod model_weights;
mod popularity;
mod renumbering;
mod reserve;
mod spread;
#[cfg(test)]
mod tests;

use std::time::Duration;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::model::{Cluster, Demand, MAX_VERSIONS};
use admission::Admission;
use cells::Cells;
pub(crate) use forecast::Forecast;
use popularity::{Counts, Popularity};
use renumbering::Renumbering;
use reserve::Surprise;
use spread::Spread;

/// Counts by node and version that are kept for each object, on average.
const CELLS_PER_OBJECT: usize = 32;
/// In an open layout. Together they fit a cell's 16 bits.
const MOST_NAMED: usize = 30_000;
const MOST_RECIPES: usize = 30_000;

/// Requests that entered the cluster at one node.
#[derive(Clone, Copy, Debug)]
pub struct Seen {
    /// The same for the object in every round.
    pub object: u64,
    /// Whether it has versions. The latest report holds; if not, all its demand is for version 0.
    pub is_image: bool,
    pub node: usize,
    pub version: usize,
    pub requests: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Tracked {
    id: u64,
    is_image: bool,
    /// Requests since the last round.
    fresh: f32,
    counts: Counts,
    cells: Cells,
}

impl Tracked {
    /// Takes back fresh requests, here and from `all`. Else they would swell its other versions.
    fn uncount(&mut self, requests: f32, all: &mut f64) {
        self.fresh = (self.fresh - requests).max(0.0);
        *all = (*all - f64::from(requests)).max(0.0);
    }
}

/// All that an [`Estimator`] knows, as plain data to store.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Saved {
    nodes: Vec<String>,
    versions: Vec<String>,
    /// In an open layout: how many of the versions are named ones. Recipes follow them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    named: Option<usize>,
    objects: Vec<Tracked>,
    /// Requests since the last round, those for forgotten objects included.
    fresh: f64,
    popularity: Popularity,
    spread: Spread,
    surprise: Surprise,
}

/// Pooled, decaying demand for a bounded number of objects.
///
/// Name the nodes and versions with [`set_layout`](Self::set_layout), and [`record`](Self::record)
/// counts as they come. For each round call [`close_round`](Self::close_round), then read
/// [`demands`](Self::demands) and [`reserve`](Self::reserve).
///
/// Where clients choose recipes, use [`set_open_layout`](Self::set_open_layout), get each count's
/// version from [`admit`](Self::admit), and leave the reading to
/// [`OwnInputs::gather`](crate::rounds::OwnInputs::gather).
#[derive(Debug)]
pub struct Estimator {
    state: Saved,
    index: HashMap<u64, usize>,
    versions: HashMap<String, usize>,
    admission: Admission,
    most_objects: usize,
    cells: usize,
    last_round: Option<Duration>,
    requests_per_second: f64,
}

impl Estimator {
    /// Tracks the `most_objects` most popular objects, and up to a quarter more between rounds.
    pub fn new(most_objects: usize) -> Self {
        Self::restore(Saved::default(), most_objects)
    }

    /// Carries on from [`save`](Self::save), under the names that were set then.
    pub fn restore(state: Saved, most_objects: usize) -> Self {
        let mut estimator = Self {
            state,
            index: HashMap::default(),
            versions: HashMap::default(),
            admission: Admission::default(),
            most_objects,
            cells: 0,
            last_round: None,
            requests_per_second: 0.0,
        };
        let (nodes, versions) = (estimator.state.nodes.clone(), estimator.state.versions.clone());
        match estimator.state.named {
            Some(named) => {
                estimator.set_open_layout(&nodes, &versions[..named.min(versions.len())])
            }
            None => estimator.set_layout(&nodes, &versions),
        }
        estimator
    }

    pub fn save(&self) -> &Saved {
        &self.state
    }

    /// Says what the indices of nodes and versions mean from now on. Counts follow their names;
    /// those of a name that is gone are spread over the rest.
    pub fn set_layout(&mut self, nodes: &[impl AsRef<str>], versions: &[impl AsRef<str>]) {
        self.state.named = None;
        self.rename(nodes, &versions[..versions.len().min(MAX_VERSIONS)]);
    }

    /// As [`set_layout`](Self::set_layout), for any number of `named` versions, the original first,
    /// and for whatever recipes are [admitted](Self::admit).
    pub fn set_open_layout(&mut self, nodes: &[impl AsRef<str>], named: &[impl AsRef<str>]) {
        let named = named.iter().take(MOST_NAMED).map(|name| name.as_ref().to_owned());
        let first_recipe = self.state.named.replace(named.len()).unwrap_or(usize::MAX);
        let recipes = self.state.versions.iter().skip(first_recipe).cloned();
        let versions: Vec<String> = named.chain(recipes.take(MOST_RECIPES)).collect();
        self.rename(nodes, &versions);
    }

    /// The index to [`record`](Self::record) these requests for a named version or a recipe under.
    /// It holds until the next call of this or of [`close_round`](Self::close_round).
    ///
    /// `None` if they are not to be counted: the name is unknown, or is a recipe that has been asked
    /// for only once while many others are counted. So a flood of recipes leaves no trace.
    pub fn admit(&mut self, name: &str, requests: u64) -> Option<usize> {
        if let Some(&version) = self.versions.get(name) {
            return Some(version);
        }
        let recipes = self.state.versions.len() - self.state.named?;
        if !self.admission.admits(name, requests, recipes) {
            return None;
        }
        if recipes >= MOST_RECIPES {
            self.trim_recipes(MOST_RECIPES - MOST_RECIPES / 4);
        }
        let version = self.state.versions.len();
        self.state.versions.push(name.to_owned());
        self.state.spread.add_version();
        self.versions.insert(name.to_owned(), version);
        Some(version)
    }

    /// Keeps at most so many recipes: the most requested, and none that no object has a count for.
    fn trim_recipes(&mut self, most: usize) {
        let state = &mut self.state;
        let Some(named) = state.named else { return };
        let mut requests = vec![0.0; state.versions.len()];
        for cell in state.objects.iter().flat_map(|object| object.cells.iter()) {
            requests[usize::from(cell.version)] += cell.past + cell.fresh;
        }
        // Newest first among equals, so that a new recipe gets its chance.
        let mut kept: Vec<_> =
            (named..requests.len()).rev().filter(|&at| requests[at] > 0.0).collect();
        kept.sort_by(|&a, &b| requests[b].total_cmp(&requests[a]));
        kept.truncate(most);
        if named + kept.len() == requests.len() {
            return;
        }
        kept.extend(0..named);
        kept.sort_unstable();
        for object in &mut state.objects {
            let dropped = object.cells.retain(|version| kept.binary_search(&version).is_ok());
            object.uncount(dropped, &mut state.fresh);
        }
        let versions: Vec<_> = kept.into_iter().map(|at| state.versions[at].clone()).collect();
        self.rename(&self.state.nodes.clone(), &versions);
    }

    fn rename(&mut self, nodes: &[impl AsRef<str>], versions: &[impl AsRef<str>]) {
        let state = &mut self.state;
        let nodes = Renumbering::replace(&mut state.nodes, nodes, u16::MAX.into());
        let versions = Renumbering::replace(&mut state.versions, versions, u16::MAX.into());
        for object in &mut state.objects {
            object.cells.renumber(&nodes, &versions);
        }
        state.spread.renumber(&nodes, &versions);
        state.surprise.renumber(&nodes);
        self.versions = state.versions.iter().cloned().zip(0..).collect();
        self.reindex();
    }

    /// Counts requests, unless their node or version is not in the layout. Returns the objects
    /// forgotten to make room, usually none.
    pub fn record(&mut self, seen: Seen) -> Vec<u64> {
        let state = &mut self.state;
        if seen.node >= state.nodes.len()
            || seen.version >= state.versions.len()
            || seen.requests == 0
        {
            return Vec::new();
        }
        let at = *self.index.entry(seen.object).or_insert_with(|| {
            state.objects.push(Tracked {
                id: seen.object,
                is_image: seen.is_image,
                fresh: 0.0,
                counts: Counts::default(),
                cells: Cells::default(),
            });
            state.objects.len() - 1
        });
        let object = &mut state.objects[at];
        object.is_image = seen.is_image;
        object.fresh += seen.requests as f32;
        state.fresh += seen.requests as f64;
        let cells = object.cells.len();
        object.cells.add(seen.node, seen.version, seen.requests as f32);
        if object.cells.len() > cells {
            let dropped = object.cells.bound_versions();
            object.uncount(dropped, &mut state.fresh);
        }
        self.cells = self.cells - cells + object.cells.len();
        self.trim_above(self.most_objects.saturating_add(self.most_objects / 4))
    }

    /// Learns from the requests since the last round, and takes them into the demand. Returns the
    /// objects forgotten. `now` is the time since any fixed moment.
    pub fn close_round(&mut self, now: Duration) -> Vec<u64> {
        let state = &mut self.state;
        let requests = std::mem::take(&mut state.fresh);
        if let Some(last) = self.last_round.replace(now).filter(|&last| last < now) {
            self.requests_per_second = requests / (now - last).as_secs_f64();
        }
        if requests > 0.0 {
            state.surprise.observe(&state.objects, &state.popularity, requests);
            state.spread.learn(&mut state.objects, state.named.is_some());
            state.popularity.learn(&mut state.objects, requests);
            self.cells = state.objects.iter().map(|object| object.cells.len()).sum();
        }
        let forgotten = self.trim_above(self.most_objects);
        self.trim_recipes(MOST_RECIPES);
        forgotten
    }

    pub fn contains(&self, object: u64) -> bool {
        self.index.contains_key(&object)
    }

    /// Every tracked object's demand as of the last round, in decayed requests.
    pub fn demands(&self) -> impl Iterator<Item = (u64, Demand)> {
        let mut forecast = Forecast::new(&self.state);
        std::iter::from_fn(move || {
            let id = forecast.advance()?;
            let version = |place: usize| forecast.mix()[place].version;
            let versions = (0..forecast.mix().len()).map(version).max().map_or(0, |last| last + 1);
            Some((id, forecast.demand(versions, |place| Some(version(place)))))
        })
    }

    /// The same, for a caller that chooses each object's versions.
    pub(crate) fn forecast(&self) -> Forecast<'_> {
        Forecast::new(&self.state)
    }

    /// What the indices of versions stand for.
    pub(crate) fn version_names(&self) -> &[String] {
        &self.state.versions
    }

    /// All objects' demand together, that of forgotten ones included.
    pub fn total(&self) -> f64 {
        self.state.popularity.horizon()
    }

    /// What turns demand into requests a second, at the pace of the last round.
    pub fn per_second(&self) -> f64 {
        self.requests_per_second / self.state.popularity.horizon().max(1.0)
    }

    /// For each node of the layout, the share of its capacity to keep for what no plan foresees.
    pub fn reserve(&self, cluster: &Cluster) -> Vec<f64> {
        self.state.surprise.reserve(cluster)
    }

    /// Past `objects` objects, forgets the least popular. If it is cells that run over, the least
    /// popular lose only those, and count as asked for in the common mix.
    fn trim_above(&mut self, objects: usize) -> Vec<u64> {
        let most_cells = self.most_objects.saturating_mul(CELLS_PER_OBJECT);
        let state = &mut self.state;
        if state.objects.len() <= objects && self.cells <= most_cells {
            return Vec::new();
        }
        let horizon = state.popularity.horizon();
        let weight = |object: &Tracked| {
            state.popularity.share(&object.counts) * horizon + f64::from(object.fresh)
        };
        // Newest first among equals, so that a new object gets its chance to be asked for again.
        let mut ranked: Vec<_> =
            state.objects.drain(..).rev().map(|object| (weight(&object), object)).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let forgotten = ranked.split_off(ranked.len().min(self.most_objects));
        let mut cells = 0;
        for (_, mut object) in ranked {
            cells += object.cells.len();
            if cells > most_cells - most_cells / 4 {
                object.cells = Cells::default();
            }
            state.objects.push(object);
        }
        self.reindex();
        forgotten.into_iter().map(|(_, object)| object.id).collect()
    }

    fn reindex(&mut self) {
        let objects = &self.state.objects;
        self.index.clear();
        self.index.extend(objects.iter().enumerate().map(|(at, object)| (object.id, at)));
        self.cells = objects.iter().map(|object| object.cells.len()).sum();
    }
}
