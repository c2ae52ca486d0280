//! The recurrence itself, in O(n^3 m^2).
//!
//! Positions count from the origin at 0, so position `a` is node `a - 1`. `W(i, j, k)` is the least
//! cost of the requests for versions `j..` at positions `i..k`, when `i` holds version `j` and the
//! others hold nothing more detailed. The last node that `i` serves directly, `x` holding `y`,
//! splits it:
//!
//! ```text
//! W(i, j, k) = min over i < x < k, y >= j of
//!              W(i, j, x) + rent(x, y) + W(x, y, k) + requests at x..k for j..y, served from i
//! ```

use crate::model::refill;

/// Tables are indexed by `node * versions + version`, most detailed version first.
pub(super) struct Path<'a> {
    pub(super) nodes: usize,
    pub(super) versions: usize,
    pub(super) link: &'a [f64],
    pub(super) demand: &'a [f64],
    /// What a request pays if no copy placed here serves it.
    pub(super) otherwise: &'a [f64],
    /// With rents a node may hold nothing; without, each holds exactly one version.
    pub(super) rent: Option<&'a [f64]>,
}

/// The tables, kept for the next path.
#[derive(Default)]
pub(super) struct Recurrence {
    versions: usize,
    /// `W(i, j, k)` and the rent of `j` at `i`, by [`Self::at`].
    least: Vec<f64>,
    /// The `(x, y)` behind each entry of `least`; `x` is 0 where nothing more is placed.
    split: Vec<(u32, u32)>,
    /// For the current `(i, j)`: `[k][y]` is the cost at `i..k` of versions `j..y`, served from `i`.
    served: Vec<f64>,
    /// For the current `(i, j)`: `[y][x]` is `W(i, j, x) - served[x][y]`.
    before: Vec<f64>,
    distance: Vec<f64>,
}

impl Recurrence {
    /// The `(node, version)` copies of the best placement.
    pub(super) fn solve(
        &mut self,
        path: &Path<'_>,
        transcode: impl Fn(usize, usize) -> f64,
    ) -> Vec<(usize, usize)> {
        let (end, versions) = (path.nodes + 1, path.versions);
        if versions == 0 {
            return Vec::new();
        }
        self.versions = versions;
        let entries = self.at(0, 0, end + 1);
        refill(&mut self.least, entries, f64::INFINITY);
        refill(&mut self.split, entries, (0, 0));
        self.served.resize((end + 1) * (versions + 1), 0.0);
        self.before.resize((end + 1) * versions, 0.0);
        for i in (1..end).rev() {
            for j in 0..versions {
                let rent = path.rent.map_or(0.0, |rent| rent[(i - 1) * versions + j]);
                if rent.is_finite() {
                    self.sum_served(path, i, j, |version| transcode(j, version));
                    self.fill(path, i, j, rent);
                }
            }
        }
        self.sum_served(path, 0, 0, |_| f64::INFINITY);
        self.fill(path, 0, 0, 0.0);
        self.copies(end)
    }

    /// Entries with the same `k` and `j` lie together, which is how the inner loop reads them.
    fn at(&self, i: usize, j: usize, k: usize) -> usize {
        k * (k - 1) / 2 * self.versions + j * k + i
    }

    fn sum_served(&mut self, path: &Path<'_>, i: usize, j: usize, derive: impl Fn(usize) -> f64) {
        let (versions, width) = (path.versions, path.versions + 1);
        self.distance.clear();
        self.distance.extend((0..versions).map(derive));
        let first = i.max(1);
        self.served[i * width..(first + 1) * width].fill(0.0);
        for a in first..=path.nodes {
            let mut row = 0.0;
            self.served[(a + 1) * width + j] = 0.0;
            for b in j..versions {
                let cell = (a - 1) * versions + b;
                if a > i {
                    self.distance[b] += path.link[cell];
                }
                row += path.demand[cell] * self.distance[b].min(path.otherwise[cell]);
                self.served[(a + 1) * width + b + 1] = self.served[a * width + b + 1] + row;
            }
        }
    }

    fn fill(&mut self, path: &Path<'_>, i: usize, j: usize, rent: f64) {
        let (versions, width, stride) = (path.versions, path.versions + 1, path.nodes + 2);
        for k in i + 1..=path.nodes + 1 {
            let served = &self.served[k * width..(k + 1) * width];
            let halves = |y: usize| {
                let before = &self.before[y * stride + i + 1..y * stride + k];
                (before, &self.least[self.at(i + 1, y, k)..][..before.len()])
            };
            let may_stop = k == i + 1 || path.rent.is_some();
            let mut best = if may_stop { served[versions] } else { f64::INFINITY };
            let mut winner = None;
            for (y, served) in (j..versions).zip(&served[j..]) {
                let (before, after) = halves(y);
                let least = least_sum(before, after);
                if least + served < best {
                    (best, winner) = (least + served, Some((y, least)));
                }
            }
            let split = winner.and_then(|(y, least)| {
                let (before, after) = halves(y);
                let x =
                    before.iter().zip(after).position(|(before, after)| before + after == least)?;
                Some(((i + 1 + x) as u32, y as u32))
            });
            let split = split.unwrap_or((0, 0));
            for (y, served) in (j..versions).zip(&served[j..]) {
                self.before[y * stride + k] = best - served;
            }
            let at = self.at(i, j, k);
            (self.least[at], self.split[at]) = (best + rent, split);
        }
    }

    fn copies(&self, end: usize) -> Vec<(usize, usize)> {
        let mut copies = Vec::new();
        let mut blocks = vec![(0, 0, end)];
        while let Some((i, j, k)) = blocks.pop() {
            let (x, y) = self.split[self.at(i, j, k)];
            let (x, y) = (x as usize, y as usize);
            if x > 0 {
                copies.push((x - 1, y));
                blocks.extend([(i, j, x), (x, y, k)]);
            }
        }
        copies
    }
}

/// The least `a[at] + b[at]`. Four running minima, with no index, compile to vector instructions.
fn least_sum(a: &[f64], b: &[f64]) -> f64 {
    let lower = |one: f64, other: f64| if other < one { other } else { one };
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut least = [f64::INFINITY; 4];
    for (a, b) in a.iter().zip(b) {
        least = std::array::from_fn(|lane| lower(least[lane], a[lane] + b[lane]));
    }
    let rest = a_rest.iter().zip(b_rest).map(|(a, b)| a + b);
    rest.fold(lower(lower(least[0], least[1]), lower(least[2], least[3])), lower)
}
