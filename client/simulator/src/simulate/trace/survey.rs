//! Gathers what a log says of its objects, in bounded memory.
//!
//! A line may give no size (a 304), or too small a one (a download cut short), so an object has the
//! largest that any line gives.

use std::num::NonZeroU16;

use enroute_placement::model::Versions;
use foldhash::HashMap;

use super::sizes::{Kind, LARGEST_BYTES, SizeRef, Sizes, prefetch_row};
use crate::log::{Action, Request, VersionFrom};
use crate::simulate::args::BytesOf;

/// Sizes are kept for this many versions of objects; later objects go by each line's own size.
const MOST_CELLS: usize = 1 << 20;
/// Of those later objects, a sample of this many at most stands for all in the working set.
const MOST_SAMPLED: usize = 1 << 13;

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

    /// Returns where each request's sizes will be found.
    pub(super) fn note(&mut self, requests: &[Request]) -> Vec<SizeRef> {
        let rows: Vec<_> = requests.iter().map(|it| self.rows.get(&it.object).copied()).collect();
        for &row in rows.iter().flatten() {
            prefetch_row(&self.cells, &self.kinds, self.versions, row);
        }
        requests.iter().zip(rows).map(|(request, row)| self.note_one(request, row)).collect()
    }

    /// `row` is the object's, if that is known already.
    #[inline]
    fn note_one(&mut self, request: &Request, row: Option<usize>) -> SizeRef {
        let bytes = request.bytes.unwrap_or(0).min(LARGEST_BYTES);
        let width = request.original_width.map(|width| width.try_into().unwrap_or(u16::MAX));
        let (is_image, width) = (request.is_image, width.and_then(NonZeroU16::new));
        let own = |of_version| SizeRef::Own { bytes, is_image, of_version, width };
        if request.action == Action::Update {
            return own(false);
        }
        let named = if request.version_from == VersionFrom::Assumed { 0 } else { request.version };
        self.named_by_query |= request.version_from == VersionFrom::Query;
        self.any_named |= (named > 0) & (bytes > 0);
        self.any_derived |= request.version > 0;
        let Some(row) = row.or_else(|| self.row(request.object)) else {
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

    /// `None` for a new object once the table is full.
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

    #[inline(never)]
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

    /// Fills in the sizes that the log did not give. The command's options overrule what the log
    /// suggests.
    pub(super) fn finish(
        self,
        versions: &Versions,
        bytes_of: Option<BytesOf>,
        object_size: Option<u64>,
    ) -> Sizes {
        let suggested = BytesOf::suggested(self.alike, self.unlike, self.named_by_query);
        let mut sizes = Sizes::new(
            versions,
            self.cells,
            self.kinds,
            bytes_of.unwrap_or(suggested),
            object_size,
        );
        sizes.bytes_of_assumed = bytes_of.is_none() && self.any_named;
        sizes.overflowed = !self.sample.is_empty();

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
