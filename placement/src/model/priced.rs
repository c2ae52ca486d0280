use std::ops::Range;

use smallvec::SmallVec;

use super::{MAX_VERSIONS, Node, Object, Transcode, Tree, VersionSet, reach};

/// One object on a tree where each copy pays rent: the problem that the planner hands its solvers.
///
/// Any version may be held, but only those in `wanted` are costed, one column each. The tables are
/// refilled for object after object, so that a round allocates almost nothing.
#[derive(Debug)]
pub(crate) struct Priced<'a> {
    pub(crate) tree: &'a Tree,
    pub(crate) sizes: &'a [u64],
    pub(crate) transcode: &'a Transcode,
    pub(crate) wanted: Vec<usize>,
    /// By version and column, the cost of deriving.
    derive: Vec<f64>,
    /// By [`Self::cell`].
    pub(crate) link: Vec<f64>,
    /// By [`Self::cell`].
    pub(crate) demand: Vec<f64>,
    /// By [`Self::cell`]: the most that a request costs at a node, thanks to QoS replicas, which
    /// the solver cannot move. Empty if there are none.
    pub(crate) given: Vec<f64>,
    /// By [`Self::slot`]; infinite where a copy is not allowed.
    pub(crate) rent: Vec<f64>,
}

impl<'a> Priced<'a> {
    /// A problem with no versions, to be filled by [`Self::load`].
    pub(crate) fn new(tree: &'a Tree) -> Self {
        static UNUSED: Transcode = Transcode::ladder(0.0);
        let (wanted, derive, link, demand, given, rent) = Default::default();
        Self { tree, sizes: &[], transcode: &UNUSED, wanted, derive, link, demand, given, rent }
    }

    /// Loads `object`, with nothing in `given` and the rents still to be set. `nodes` are the
    /// tree's, as [`Cluster::live`](super::Cluster::live) gives them.
    pub(crate) fn load(&mut self, nodes: &[Node], object: &'a Object, wanted: VersionSet) {
        self.sizes = &object.sizes;
        self.transcode = &object.transcode;
        self.wanted.clear();
        self.wanted.extend(wanted.iter());
        object.transcode.tabulate(object.sizes.len(), &self.wanted, &mut self.derive);
        let cells = nodes.len() * self.wanted.len();
        self.link.resize(cells, 0.0);
        self.demand.resize(cells, 0.0);
        self.given.clear();
        self.rent.resize(nodes.len() * object.sizes.len(), 0.0);

        let demand = &object.demand;
        let pooled = |version: usize| demand.pooled.get(version).copied().unwrap_or(0.0);
        let columns: SmallVec<[(f64, f64); MAX_VERSIONS]> =
            wanted.iter().map(|version| (object.sizes[version] as f64, pooled(version))).collect();
        let width = columns.len().max(1);
        let rows = self.link.chunks_exact_mut(width).zip(self.demand.chunks_exact_mut(width));
        for ((at, node), (links, requests)) in nodes.iter().enumerate().zip(rows) {
            let share =
                demand.node_shares.get(at).filter(|_| !node.down).map_or(0.0, |share| *share);
            for ((link, requests), &(bytes, pooled)) in links.iter_mut().zip(requests).zip(&columns)
            {
                (*link, *requests) = (node.link.cost_of(bytes), share * pooled);
            }
            if node.parent.is_none() {
                links
                    .iter_mut()
                    .zip(wanted.iter())
                    .for_each(|(link, version)| *link = object.link_cost(node, version));
            }
        }
        for count in &demand.own {
            let (node, version) = (count.node as usize, count.version as usize);
            if wanted.contains(version) && nodes.get(node).is_some_and(|node| !node.down) {
                let cell = self.cell(node, (wanted & VersionSet::first(version)).len());
                self.demand[cell] += count.requests;
            }
        }
    }

    /// Lets `node` have `version` for `cost`, whatever is placed.
    pub(crate) fn give(&mut self, node: usize, version: usize, cost: f64) {
        self.given.resize(self.link.len(), f64::INFINITY);
        if let Ok(column) = self.wanted.binary_search(&version) {
            let cell = self.cell(node, column);
            self.given[cell] = self.given[cell].min(cost);
        }
    }

    /// Counts a copy as held, whatever is placed.
    pub(crate) fn give_copy(&mut self, node: usize, source: usize) {
        self.given.resize(self.link.len(), f64::INFINITY);
        for (column, &version) in self.wanted.iter().enumerate() {
            let cell = self.cell(node, column);
            self.given[cell] = reach(self.given[cell], [source], version, self.transcode);
        }
    }

    #[inline]
    pub(crate) fn versions(&self) -> usize {
        self.sizes.len()
    }

    #[inline]
    pub(crate) fn columns(&self) -> usize {
        self.wanted.len()
    }

    #[inline]
    pub(crate) fn cell(&self, node: usize, column: usize) -> usize {
        node * self.wanted.len() + column
    }

    #[inline]
    pub(crate) fn slot(&self, node: usize, version: usize) -> usize {
        node * self.sizes.len() + version
    }

    /// By version.
    #[inline]
    pub(crate) fn rents(&self, node: usize) -> &[f64] {
        &self.rent[self.slot(node, 0)..self.slot(node + 1, 0)]
    }

    /// By column, the cost of deriving from `source`.
    #[inline]
    pub(crate) fn derived_from(&self, source: usize) -> &[f64] {
        &self.derive[source * self.columns()..][..self.columns()]
    }

    /// The cost of asking the parent, when nodes pay what `table` says.
    #[inline]
    pub(crate) fn via_parent(&self, table: &[f64], node: usize, column: usize) -> f64 {
        let above = self.tree.parent[node].map_or(0.0, |parent| table[self.cell(parent, column)]);
        above + self.link[self.cell(node, column)]
    }

    #[inline]
    fn reach(&self, via_parent: f64, node: usize, column: usize, held: VersionSet) -> f64 {
        let given = self.given.get(self.cell(node, column)).copied().unwrap_or(f64::INFINITY);
        let derived = held.iter().map(|source| self.derive[source * self.columns() + column]);
        derived.fold(lower(given, via_parent), lower)
    }

    /// The cells of `node`.
    #[inline]
    pub(crate) fn row(&self, node: usize) -> Range<usize> {
        self.cell(node, 0)..self.cell(node + 1, 0)
    }

    /// Brings the row of `node` in `table` up to date with its parent's.
    #[inline]
    pub(crate) fn reach_row(&self, table: &mut [f64], node: usize, held: VersionSet) {
        let (earlier, row) = table[..self.row(node).end].split_at_mut(self.row(node).start);
        let links = &self.link[self.row(node)];
        match self.tree.parent[node] {
            Some(parent) => {
                let above = earlier[self.row(parent)].iter().zip(links);
                row.iter_mut().zip(above).for_each(|(paid, (above, link))| *paid = above + link);
            }
            None => row.copy_from_slice(links),
        }
        if !self.given.is_empty() {
            lower_each(row, &self.given[self.row(node)]);
        }
        self.derive_row(table, node, held);
    }

    /// Lowers the row of `node` in `table` to what the versions `held` there cost to use.
    #[inline]
    pub(crate) fn derive_row(&self, table: &mut [f64], node: usize, held: VersionSet) {
        for source in held.iter() {
            lower_each(&mut table[self.row(node)], self.derived_from(source));
        }
    }

    /// Fills `table` with what each node pays, and returns demand times that.
    pub(crate) fn cost(&self, held: &[VersionSet], table: &mut Vec<f64>) -> f64 {
        table.resize(self.link.len(), 0.0);
        for (node, &held) in held.iter().enumerate() {
            self.reach_row(table, node, held);
        }
        self.paid(table)
    }

    /// What all requests cost, when nodes pay what `table` says.
    pub(crate) fn paid(&self, table: &[f64]) -> f64 {
        self.demand.iter().zip(table).fold(0.0, |sum, (requests, reach)| sum + requests * reach)
    }

    /// What the requests at and below each node pay in all, which no copy there can save more than.
    pub(crate) fn paid_below(&self, table: &[f64]) -> Vec<f64> {
        let mut paid = vec![0.0; self.tree.len()];
        for (node, parent) in self.tree.parent.iter().enumerate().rev() {
            let row = self.row(node);
            paid[node] += self.demand[row.clone()]
                .iter()
                .zip(&table[row])
                .map(|(requests, reach)| requests * reach)
                .sum::<f64>();
            if let Some(parent) = *parent {
                paid[parent] += paid[node];
            }
        }
        paid
    }

    pub(crate) fn rent_of(&self, held: &[VersionSet]) -> f64 {
        let at = |(node, held): (usize, &VersionSet)| {
            held.iter().map(|version| self.rent[self.slot(node, version)]).sum::<f64>()
        };
        held.iter().enumerate().map(at).sum()
    }

    /// What one copy saves: the cost without it less the cost with it, whether or not it is held.
    /// `table` is as [`Self::cost`] left it for `held`.
    pub(crate) fn worth(
        &self,
        held: &[VersionSet],
        table: &[f64],
        node: usize,
        version: usize,
    ) -> f64 {
        let is_held = held[node].contains(version);
        let mut change = 0.0;
        for (column, &derived) in self.derived_from(version).iter().enumerate() {
            let now = table[self.cell(node, column)];
            if is_held && derived == now {
                let via_parent = self.via_parent(table, node, column);
                let without = self.reach(via_parent, node, column, held[node].without(version));
                change += self.ripple(table, node, column, without, |child, asked| {
                    self.reach(asked, child, column, held[child])
                });
            } else if derived < now {
                change -= self.ripple(table, node, column, derived, |child, asked| {
                    lower(table[self.cell(child, column)], asked)
                });
            }
        }
        change
    }

    /// How much the cost rises if `node` comes to pay `paid` in one column. `pays` says what a node
    /// below then pays, given what asking its parent costs.
    #[inline]
    fn ripple(
        &self,
        table: &[f64],
        node: usize,
        column: usize,
        paid: f64,
        pays: impl Fn(usize, f64) -> f64,
    ) -> f64 {
        let mut rise = 0.0;
        let mut pending = SmallVec::<[(usize, f64); 16]>::new();
        let mut next = Some((node, paid));
        let rise_at = |cell: usize, paid: f64| self.demand[cell] * (paid - table[cell]);
        while let Some((node, paid)) = next {
            rise += rise_at(self.cell(node, column), paid);
            for &child in &self.tree.children[node] {
                let cell = self.cell(child, column);
                let paid = pays(child, paid + self.link[cell]);
                if self.tree.children[child].is_empty() {
                    rise += rise_at(cell, paid);
                } else if paid != table[cell] {
                    pending.push((child, paid));
                }
            }
            next = pending.pop();
        }
        rise
    }
}

/// No cost is NaN, so this needs none of the checks in `f64::min`, and compiles to vector
/// instructions.
#[inline]
pub(crate) fn lower(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// As [`lower`], for `f64::max`.
#[inline]
pub(crate) fn higher(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[inline]
fn lower_each(row: &mut [f64], limits: &[f64]) {
    row.iter_mut().zip(limits).for_each(|(paid, &limit)| *paid = lower(*paid, limit));
}

/// Makes `table` `len` copies of `value`, keeping its allocation.
pub(crate) fn refill<T: Clone>(table: &mut Vec<T>, len: usize, value: T) {
    table.clear();
    table.resize(len, value);
}
