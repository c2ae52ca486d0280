//! The linear relaxation of section 4.3's integer program, and branch and bound on it.

use microlp::{ComparisonOp, Error, OptimizationDirection, Problem, Solution, Variable};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::cover::Cover;
use super::selection::{Incumbent, Selection};

/// Past either of these, one solve by the simplex method takes too long.
const MOST_NODES: usize = 600;
const MOST_ENTRIES: usize = 60_000;
/// Branches explored, times the program's size, times its nodes.
const WORK_BUDGET: usize = 400_000_000;
const MOST_BRANCHES: usize = 2_000;
/// Costs are scaled so that a known placement costs this, since the solver's tolerances are absolute.
const KNOWN_COST: f64 = 1e3;
/// No optimum uses much of anything this dear, and a larger coefficient would cost precision.
const DEAREST: f64 = 1e7;
/// The solver has no rule against cycling, so ties among costs are broken by up to this much.
const JITTER: f64 = 1e-7;

/// The optimum of the relaxation, unless the program is too large. Some placement costs `known`.
pub(super) fn relaxed_optimum(cover: &Cover, known: f64) -> Option<f64> {
    let (program, root) = Program::solve(cover, known)?;
    Some(program.bound(&root))
}

/// Improves `best` and returns a lower bound, which meets its cost if the search ends within budget.
pub(super) fn search(cover: &Cover, best: &mut Incumbent) -> Option<f64> {
    let (program, root) = Program::solve(cover, best.cost)?;
    let grain = common_cost(cover);
    let bound_of = |solution: &Solution| {
        let bound = program.bound(solution);
        grain.map_or(bound, |grain| (bound / grain - 1e-6).ceil() * grain)
    };
    // The least bound among the branches that were closed or given up.
    let mut left_behind = f64::INFINITY;
    let mut open = vec![root];
    for _ in 0..(WORK_BUDGET / (cover.size() * cover.nodes())).min(MOST_BRANCHES) {
        let Some(solution) = open.pop() else { break };
        let bound = bound_of(&solution);
        if !best.is_optimal_by(bound) {
            let share = |node: usize| program.holds[node].map_or(0.0, |holds| solution[holds]);
            best.offer(Selection::of(cover, |node| share(node) > 0.5));
            best.offer(Selection::of(cover, |node| share(node) > 0.01));
        }
        let Some(variable) =
            program.most_undecided(&solution).filter(|_| !best.is_optimal_by(bound))
        else {
            left_behind = left_behind.min(bound);
            continue;
        };
        let siblings = open.len();
        for value in [0.0, 1.0] {
            match solution.clone().fix_var(variable, value) {
                Ok(branch) => open.push(branch),
                Err(Error::Infeasible) => {}
                Err(_) => left_behind = left_behind.min(bound),
            }
        }
        open[siblings..].sort_by(|a, b| b.objective().total_cmp(&a.objective()));
    }
    let bound = open.iter().map(bound_of).fold(left_behind, f64::min);
    Some(bound.min(best.cost))
}

/// The cost of a replica, if it is the same everywhere and links are free. Every placement then
/// costs a multiple of it, and bounds round up.
fn common_cost(cover: &Cover) -> Option<f64> {
    let mut costs = cover.storage[1..].iter().copied().filter(|cost| cost.is_finite());
    let first = costs.next().filter(|&cost| cost > 0.0)?;
    (costs.all(|cost| cost == first) && cover.link[1..].iter().all(|&cost| cost == 0.0))
        .then_some(first)
}

struct Program {
    /// The paper's x, for the nodes that serve a client.
    holds: Vec<Option<Variable>>,
    /// Every x and y, with its cost.
    variables: Vec<(Variable, f64)>,
    /// What one unit of the objective is worth.
    unit: f64,
    /// The most that jitter can add to the objective.
    jitter: f64,
}

impl Program {
    fn solve(cover: &Cover, known: f64) -> Option<(Self, Solution)> {
        let unit = known / KNOWN_COST;
        if cover.nodes() > MOST_NODES || cover.size() > MOST_ENTRIES || !unit.is_normal() {
            return None;
        }
        let mut program =
            Self { holds: vec![None; cover.nodes()], variables: Vec::new(), unit, jitter: 0.0 };
        let mut problem = Problem::new(OptimizationDirection::Minimize);
        let mut rng = StdRng::seed_from_u64(0);
        // The y of each node's lowest link that costs anything. Free links need no variable.
        let mut carries: Vec<Option<Variable>> = vec![None; cover.nodes()];
        for node in 1..cover.nodes() {
            carries[node] = carries[cover.parent[node]];
            if cover.link[node] > 0.0 {
                carries[node] =
                    Some(program.add(&mut problem, cover.link[node], carries[node], &mut rng));
            }
            if !cover.serves[node].is_empty() {
                program.holds[node] =
                    Some(program.add(&mut problem, cover.storage[node], carries[node], &mut rng));
            }
        }
        for (servers, _) in
            cover.servers().iter().zip(&cover.fully_listed).filter(|(_, listed)| **listed)
        {
            let terms = servers.iter().filter_map(|&node| Some((program.holds[node]?, 1.0)));
            problem.add_constraint(terms, ComparisonOp::Ge, 1.0);
        }
        Some((program, problem.solve().ok()?))
    }

    /// Adds a variable that may be no greater than the link that it `needs`.
    fn add(
        &mut self,
        problem: &mut Problem,
        cost: f64,
        needs: Option<Variable>,
        rng: &mut StdRng,
    ) -> Variable {
        let (cost, jitter) = ((cost / self.unit).min(DEAREST), rng.random_range(0.0..JITTER));
        let variable = problem.add_var(cost + jitter, (0.0, 1.0));
        if let Some(link) = needs {
            problem.add_constraint([(link, 1.0), (variable, -1.0)], ComparisonOp::Ge, 0.0);
        }
        self.jitter += jitter;
        self.variables.push((variable, cost));
        variable
    }

    fn bound(&self, solution: &Solution) -> f64 {
        (solution.objective() - self.jitter).max(0.0) * self.unit
    }

    /// The fractional variable with the most cost at stake.
    fn most_undecided(&self, solution: &Solution) -> Option<Variable> {
        let doubt = |variable: Variable| solution[variable].min(1.0 - solution[variable]);
        let stake = |&(variable, cost): &(Variable, f64)| doubt(variable) * (cost + JITTER);
        let fractional = self.variables.iter().filter(|&&(variable, _)| doubt(variable) > 1e-6);
        fractional.max_by(|a, b| stake(a).total_cmp(&stake(b))).map(|&(variable, _)| variable)
    }
}
