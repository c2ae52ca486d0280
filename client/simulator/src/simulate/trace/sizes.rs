//! How large each object's versions are, from what the whole log says of them.
//!
//! A line may give no size (a 304), or too small a one (a download cut short), so an object has the
//! largest that any line gives.

use std::num::NonZeroU16;

use enroute_placement::model::Versions;
use foldhash::HashMap;

use crate::log::{Action, Request, VersionFrom};
use crate::simulate::args::BytesOf;

/// Sizes are kept for this many versions of objects; later objects go by each line's own size.
const MOST_CELLS: usize = 1 << 20;
/// Of those later objects, a sample of this many at most stands for all in the working set.
const MOST_SAMPLED: usize = 1 << 13;
const DEFAULT_BYTES: u64 = 100_000;
/// Keeps sums of sizes far from overflowing.
const LARGEST_BYTES: u64 = 1 << 40;

/// Where a request's sizes are to be found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum SizeRef {
    Listed(usize),
    /// `bytes` is 0 if unknown, and `of_version` if the line named the version itself.
    Own {
        bytes: u64,
        is_image: bool,
        of_version: bool,
        width: Option<NonZeroU16>,
    },
}

/// What a listed object is, besides its sizes.
#[derive(Clone, Copy, Default)]
struct Kind {
    is_image: bool,
    /// The original's. No version is a quarter as wide as the most that this holds.
    width: Option<NonZeroU16>,
}

/// Gathers sizes as the log is read.
pub(super) struct Survey {
    versions: usize,
    rows: HashMap<u64, usize>,
    /// For each row and version named, the most bytes logged; 0 for none.
    cells: Vec<u64>,
    kinds: Vec<Kind>,
    /// The later objects whose id begins with `sample_zeros` zero bits, and the version asked for.
    sample: HashMap<u64, (SizeRef, usize)>,
    sample_zeros: u32,
    /// How often two versions of one object were logged with the same size, and with different ones.
    alike: u64,
    unlike: u64,
    named_by_query: bool,
    any_named: bool,
    any_derived: bool,
}

impl Survey {
    pub(super) fn new(versions: usize) -> Self {
        Self {
            versions,
            rows: HashMap::default(),
            cells: Vec::new(),
            kinds: Vec::new(),
            sample: HashMap::default(),
            sample_zeros: 0,
            alike: 0,
            unlike: 0,
            named_by_query: false,
            any_named: false,
            any_derived: false,
        }
    }

    pub(super) fn note(&mut self, request: &Request) -> SizeRef {
        let bytes = request.bytes.unwrap_or(0).min(LARGEST_BYTES);
        let width = request.original_width.map(|width| width.try_into().unwrap_or(u16::MAX));
        let (is_image, width) = (request.is_image, width.and_then(NonZeroU16::new));
        let own = |of_version| SizeRef::Own { bytes, is_image, of_version, width };
        if request.action == Action::Update {
            return own(false);
        }
        let named = if request.version_from == VersionFrom::Assumed { 0 } else { request.version };
        self.named_by_query |= request.version_from == VersionFrom::Query;
        self.any_named |= named > 0 && bytes > 0;
        self.any_derived |= request.version > 0;
        let Some(row) = self.row(request.object) else {
            self.add_to_sample(request, own(named > 0));
            return own(named > 0);
        };
        let kind = &mut self.kinds[row];
        *kind = Kind { is_image: kind.is_image | is_image, width: kind.width.max(width) };
        let cells = &mut self.cells[row * self.versions..][..self.versions];
        if bytes > 0
            && cells[named] == 0
            && let Some(&other) = cells.iter().find(|&&other| other > 0)
        {
            *(if other == bytes { &mut self.alike } else { &mut self.unlike }) += 1;
        }
        cells[named] = cells[named].max(bytes);
        SizeRef::Listed(row)
    }

    fn row(&mut self, object: u64) -> Option<usize> {
        if self.cells.len() + self.versions > MOST_CELLS {
            return self.rows.get(&object).copied();
        }
        Some(*self.rows.entry(object).or_insert_with(|| {
            self.cells.resize(self.cells.len() + self.versions, 0);
            self.kinds.push(Kind::default());
            self.kinds.len() - 1
        }))
    }

    fn add_to_sample(&mut self, request: &Request, size: SizeRef) {
        if request.object.leading_zeros() < self.sample_zeros {
            return;
        }
        let sampled = self.sample.entry(request.object).or_insert((size, request.version));
        if request.bytes.is_some() {
            *sampled = (size, request.version);
        }
        if self.sample.len() > MOST_SAMPLED {
            self.sample_zeros += 1;
            self.sample.retain(|object, _| object.leading_zeros() >= self.sample_zeros);
        }
    }

    /// Settles what the log left open. The options overrule what it suggests.
    pub(super) fn finish(
        self,
        versions: &Versions,
        bytes_of: Option<BytesOf>,
        object_size: Option<u64>,
    ) -> Sizes {
        let are_own =
            self.unlike > self.alike || (self.unlike == self.alike && self.named_by_query);
        let suggested = if are_own { BytesOf::Version } else { BytesOf::Original };
        let mut sizes = Sizes {
            ratios: versions.list().iter().map(|version| version.size_ratio).collect(),
            cells: self.cells,
            kinds: self.kinds,
            bytes_of: bytes_of.unwrap_or(suggested),
            bytes_of_assumed: bytes_of.is_none() && self.any_named,
            typical: 0,
            without_size: 0,
            objects: 0,
            working_set: 0,
            overflowed: !self.sample.is_empty(),
        };
        sizes.complete(object_size);

        let mut all = Vec::new();
        let mut add = |size, version, weight: u64| {
            sizes.look_up(size, version, &mut all);
            let bytes = if self.any_derived { all.iter().sum() } else { all[0] };
            (weight, bytes.saturating_mul(weight))
        };
        let listed = (0..self.rows.len()).map(|row| (SizeRef::Listed(row), 0, 1));
        let sampled = self.sample.values().map(|&(size, at)| (size, at, 1 << self.sample_zeros));
        (sizes.objects, sizes.working_set) = listed
            .chain(sampled)
            .map(|(size, version, weight)| add(size, version, weight))
            .fold((0, 0u64), |sum, one| (sum.0 + one.0, sum.1.saturating_add(one.1)));
        sizes
    }
}

/// The size of every version of every object.
pub(super) struct Sizes {
    ratios: Vec<f64>,
    cells: Vec<u64>,
    kinds: Vec<Kind>,
    bytes_of: BytesOf,
    bytes_of_assumed: bool,
    typical: u64,
    without_size: usize,
    overflowed: bool,
    pub(super) objects: u64,
    /// All the objects' bytes: of every version, if the log asks for any but the original.
    pub(super) working_set: u64,
}

impl Sizes {
    /// Gives every row all its sizes.
    fn complete(&mut self, object_size: Option<u64>) {
        let mut cells = std::mem::take(&mut self.cells);
        let mut originals = Vec::new();
        for row in cells.chunks_mut(self.ratios.len()) {
            if self.bytes_of == BytesOf::Original {
                row[0] = row.iter().copied().max().unwrap_or(0);
                row[1..].fill(0);
            } else if let Some(version) = row.iter().position(|&bytes| bytes > 0) {
                row[0] = self.original(version, row[version]);
            }
            originals.extend(Some(row[0]).filter(|&bytes| bytes > 0));
        }
        self.without_size = self.kinds.len() - originals.len();
        originals.sort_unstable();
        let median = originals.get(originals.len() / 2).copied();
        self.typical = object_size.or(median).unwrap_or(DEFAULT_BYTES).clamp(1, LARGEST_BYTES);
        cells.chunks_mut(self.ratios.len()).for_each(|row| self.fill_in(row));
        self.cells = cells;
    }

    fn original(&self, version: usize, bytes: u64) -> u64 {
        ((bytes as f64 / self.ratios[version]).ceil() as u64).min(LARGEST_BYTES)
    }

    fn fill_in(&self, row: &mut [u64]) {
        let original = if row[0] == 0 { self.typical } else { row[0] };
        for (bytes, ratio) in row.iter_mut().zip(&self.ratios).filter(|(bytes, _)| **bytes == 0) {
            *bytes = ((original as f64 * ratio) as u64).clamp(1, LARGEST_BYTES);
        }
    }

    /// Sets `all` to the sizes of the object of a request for `version`.
    pub(super) fn look_up(&self, size: SizeRef, version: usize, all: &mut Vec<u64>) {
        let count = |is_image| if is_image { self.ratios.len() } else { 1 };
        all.clear();
        match size {
            SizeRef::Listed(row) => {
                let cells = &self.cells[row * self.ratios.len()..];
                all.extend_from_slice(&cells[..count(self.kinds[row].is_image)]);
            }
            SizeRef::Own { bytes, is_image, of_version, .. } => {
                let of = if of_version && self.bytes_of == BytesOf::Version { version } else { 0 };
                all.resize(count(is_image), 0);
                all[0] = self.original(of, bytes);
                all[of] = bytes;
                self.fill_in(all);
            }
        }
    }

    /// The original's width, where the log gives it.
    pub(super) fn width(&self, size: SizeRef) -> Option<u32> {
        let width = match size {
            SizeRef::Listed(row) => self.kinds[row].width,
            SizeRef::Own { width, .. } => width,
        };
        width.map(|width| width.get().into())
    }

    pub(super) fn assumptions(&self) -> Vec<String> {
        let (whose, other) = match self.bytes_of {
            BytesOf::Original => ("the original's", "version"),
            BytesOf::Version => ("that of the version asked for", "original"),
        };
        let notes = [
            self.bytes_of_assumed.then(|| {
                format!("A line's size is taken as {whose}; --bytes-of {other} says otherwise.")
            }),
            (self.without_size > 0).then(|| {
                format!(
                    "{} of the objects have no size in the log, so {} bytes is assumed; --object-size sets another.",
                    self.without_size, self.typical
                )
            }),
            self.overflowed.then(|| {
                format!(
                    "Past the first {} objects, each line's own size is used, and the working set is an estimate.",
                    self.kinds.len()
                )
            }),
        ];
        notes.into_iter().flatten().collect()
    }
}
