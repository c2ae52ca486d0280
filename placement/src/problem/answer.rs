//! An answer, for scripts as JSON and for people as text.

use std::fmt;

use serde::Serialize;

/// The text shows this many entries of a list.
const MOST_SHOWN: usize = 200;

/// A placement and its cost. [`Serialize`] gives all of it; [`fmt::Display`] cuts long lists short.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Answer {
    method: String,
    cost: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    lower_bound: Option<f64>,
    #[serde(flatten)]
    placement: Placement,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub(super) enum Placement {
    Path {
        versions: Vec<usize>,
    },
    Node {
        versions: Vec<usize>,
    },
    Replicas {
        replicas: Vec<usize>,
        update_tree: Vec<usize>,
        unmet: Vec<usize>,
    },
    Cluster {
        /// Node, object and version, in that order.
        placement: Vec<[usize; 3]>,
        used_bytes: Vec<u64>,
        #[serde(skip)]
        capacity: Vec<u64>,
    },
}

impl Answer {
    pub(super) fn new(method: &str, cost: f64, placement: Placement) -> Self {
        Self { method: method.to_owned(), cost, lower_bound: None, placement }
    }

    pub(super) fn bounded_by(self, lower_bound: f64) -> Self {
        Self { lower_bound: Some(lower_bound.min(self.cost)), ..self }
    }

    fn rows(&self) -> Vec<(String, String)> {
        let row = |label: &str, text: String| (label.to_owned(), text);
        let mut rows = vec![row("method", self.method.clone()), row("cost", rounded(self.cost))];
        rows.extend(self.lower_bound.map(|bound| {
            row("lower bound", format!("{}{}", rounded(bound), gap(self.cost, bound)))
        }));
        match &self.placement {
            Placement::Path { versions } => rows.push(row(
                "versions",
                format!("{} (from the origin down)", listed(versions.iter())),
            )),
            Placement::Node { versions } => rows.push(row("keeps", listed(versions.iter()))),
            Placement::Replicas { replicas, update_tree, unmet } => {
                rows.extend([
                    row("replicas", listed(replicas.iter())),
                    row("update tree", listed(update_tree.iter())),
                ]);
                rows.extend((!unmet.is_empty()).then(|| row("unmet", listed(unmet.iter()))));
            }
            Placement::Cluster { placement, used_bytes, capacity } => {
                for (node, (used, capacity)) in used_bytes.iter().zip(capacity).enumerate() {
                    let [start, end] = [node, node + 1]
                        .map(|node| placement.partition_point(|copy| copy[0] < node));
                    let copies = listed(
                        placement[start..end]
                            .iter()
                            .map(|[_, object, version]| format!("{object}:{version}")),
                    );
                    rows.push((
                        format!("node {node}"),
                        format!("{used} of {capacity} bytes; object:version {copies}"),
                    ));
                }
            }
        }
        rows
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<String> =
            self.rows().iter().map(|(label, text)| format!("{label:<12} {text}")).collect();
        formatter.write_str(&lines.join("\n"))
    }
}

/// To nine significant digits, which hides the noise of summing.
fn rounded(number: f64) -> String {
    format!("{number:.8e}").parse().unwrap_or(number).to_string()
}

fn gap(cost: f64, bound: f64) -> String {
    if bound >= cost * (1.0 - 1e-5) {
        " (the answer is optimal)".to_owned()
    } else if bound > 0.0 {
        format!(
            " (the answer is within {:.2}% of optimal)",
            ((cost / bound - 1.0) * 1e4).ceil() / 100.0
        )
    } else {
        String::new()
    }
}

fn listed(entries: impl ExactSizeIterator<Item = impl fmt::Display>) -> String {
    let count = entries.len();
    let shown =
        entries.take(MOST_SHOWN).map(|entry| entry.to_string()).collect::<Vec<_>>().join(" ");
    match count {
        0 => "none".to_owned(),
        1..=MOST_SHOWN => shown,
        _ => format!("{shown} and {} more (--json lists them all)", count - MOST_SHOWN),
    }
}
