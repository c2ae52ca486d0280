//! How large each object's versions are, from what the whole log says of them.

use std::hint::black_box;
use std::num::NonZeroU16;

use enroute_placement::model::Versions;

use crate::simulate::args::BytesOf;

pub(super) const DEFAULT_BYTES: u64 = 100_000;
/// Keeps sums of sizes far from overflowing.
pub(super) const LARGEST_BYTES: u64 = 1 << 40;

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
pub(super) struct Kind {
    pub(super) is_image: bool,
    /// The original's width in pixels. Sixteen bits hold over four times that of the widest
    /// version.
    pub(super) width: Option<NonZeroU16>,
}

/// Brings a row into the processor's cache, by reading its first and last cell.
#[inline]
pub(super) fn prefetch_row(cells: &[u64], kinds: &[Kind], versions: usize, row: usize) {
    black_box((cells[row * versions], cells[(row + 1) * versions - 1], kinds[row].is_image));
}

/// The size of every version of every object.
pub(super) struct Sizes {
    ratios: Vec<f64>,
    cells: Vec<u64>,
    kinds: Vec<Kind>,
    bytes_of: BytesOf,
    pub(super) bytes_of_assumed: bool,
    typical: u64,
    without_size: usize,
    pub(super) overflowed: bool,
    pub(super) objects: u64,
    /// All the objects' bytes: of every version, if the log asks for any but the original.
    pub(super) working_set: u64,
}

impl Sizes {
    /// `cells` has a row for each of `kinds`, with the bytes logged for each version, or 0.
    pub(super) fn new(
        versions: &Versions,
        cells: Vec<u64>,
        kinds: Vec<Kind>,
        bytes_of: BytesOf,
        object_size: Option<u64>,
    ) -> Self {
        let mut sizes = Self {
            ratios: versions.list().iter().map(|version| version.size_ratio).collect(),
            cells,
            kinds,
            bytes_of,
            bytes_of_assumed: false,
            typical: 0,
            without_size: 0,
            overflowed: false,
            objects: 0,
            working_set: 0,
        };
        sizes.complete(object_size);
        sizes
    }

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

    /// Brings what [`look_up`](Self::look_up) will read into the processor's cache.
    #[inline]
    pub(super) fn prefetch(&self, size: SizeRef) {
        if let SizeRef::Listed(row) = size {
            prefetch_row(&self.cells, &self.kinds, self.ratios.len(), row);
        }
    }

    /// Sets `all` to the sizes of the object of a request for `version`.
    #[inline]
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
    #[inline]
    pub(super) fn width(&self, size: SizeRef) -> Option<u32> {
        let width = match size {
            SizeRef::Listed(row) => self.kinds[row].width,
            SizeRef::Own { width, .. } => width,
        };
        width.map(|width| width.get().into())
    }

    pub(super) fn assumptions(&self) -> Vec<String> {
        let notes = [
            self.bytes_of_assumed.then(|| note_on_bytes_of(self.bytes_of)),
            note_on_typical(self.without_size, self.typical),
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

pub(super) fn note_on_bytes_of(assumed: BytesOf) -> String {
    let (whose, other) = match assumed {
        BytesOf::Original => ("the original's", "version"),
        BytesOf::Version => ("that of the version asked for", "original"),
    };
    format!("A line's size is taken as {whose}; --bytes-of {other} says otherwise.")
}

pub(super) fn note_on_typical(without_size: usize, typical: u64) -> Option<String> {
    (without_size > 0).then(|| {
        format!(
            "{without_size} of the objects have no size in the log, so {typical} bytes is assumed; --object-size sets another."
        )
    })
}
