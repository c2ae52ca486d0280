//! One problem in JSON, checked and handed to its solver: what `enroute solve` runs.
//!
//! The formats are in `docs/solve.md`.

mod answer;
mod cluster;
mod field;
mod replicas;
#[cfg(test)]
mod tests;
mod versions;

pub use answer::Answer;
pub use field::ProblemError;

use self::field::Fields;

type Solver = fn(&Fields) -> Result<Answer, ProblemError>;

const KINDS: [(&str, Solver); 5] = [
    ("path", versions::path),
    ("node", versions::node),
    ("qos-tree", replicas::tree),
    ("qos-graph", replicas::graph),
    ("cluster", cluster::cluster),
];

/// Solves the problem that `json` describes.
pub fn solve(json: &str) -> Result<Answer, ProblemError> {
    let problem = field::parse(json)?;
    let fields = Fields::of(&problem)?;
    let solver = fields.required("kind", |kind| field::choice(kind, &KINDS))?;
    solver(&fields)
}
