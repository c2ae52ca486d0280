//! What a log held, and what had to be assumed.

use std::fmt;

use serde::Serialize;

use super::VersionMix;

/// Counts of a log's lines.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    pub(super) format: &'static str,
    /// GET and HEAD.
    pub(crate) requests: u64,
    pub(crate) updates: u64,
    /// Requests that neither read nor change an object.
    pub(super) other_methods: u64,
    pub(super) unreadable: u64,
    pub(super) first_unreadable: Option<Unreadable>,
    #[serde(skip)]
    pub(super) between_nodes: u64,
    #[serde(skip)]
    pub(super) versions_assumed: u64,
    #[serde(skip)]
    pub(super) negotiated: u64,
    #[serde(skip)]
    pub(super) entered_by_client: u64,
    #[serde(skip)]
    pub(super) entered_at_random: u64,
    #[serde(skip)]
    pub(super) unknown_nodes: u64,
    #[serde(skip)]
    pub(super) first_unknown_node: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Unreadable {
    line: u64,
    reason: String,
    /// Its beginning, quoted and escaped.
    text: String,
}

impl fmt::Display for Unreadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, where {}: {}", self.line, self.reason, self.text)
    }
}

impl Summary {
    pub(super) fn note_unreadable(&mut self, line: u64, text: &str, reason: String) {
        self.unreadable += 1;
        self.first_unreadable.get_or_insert_with(|| Unreadable {
            line,
            reason,
            text: excerpt(text),
        });
    }

    /// One sentence on the unreadable lines, if there were any.
    pub fn warning(&self) -> Option<String> {
        let first = self.first_unreadable.as_ref()?;
        Some(match self.unreadable {
            1 => format!("1 unreadable line was skipped: {first}"),
            lines => format!("{lines} unreadable lines were skipped; the first is {first}"),
        })
    }

    /// A sentence for each thing that the log did not say.
    pub fn assumptions(&self, mix: &VersionMix) -> Vec<String> {
        let versions = if *mix == VersionMix::default() {
            "the original is assumed; --version-mix sets another mix".to_owned()
        } else {
            format!("this mix is assumed: {mix}")
        };
        let node = self.first_unknown_node.as_deref().unwrap_or_default();
        let notes = [
            (
                self.versions_assumed,
                format!("may be for images but name no version, so {versions}"),
            ),
            (self.negotiated, "leave the format to `Accept`, and are taken to get WebP".into()),
            (
                self.entered_by_client,
                "name no node, so each client is given an entry node by a hash".into(),
            ),
            (
                self.entered_at_random,
                "name no node or client, so they are spread evenly over the entry nodes".into(),
            ),
            (
                self.unknown_nodes,
                format!(
                    "name a node that is not in the cluster, such as {node}, so each name is given an entry node by a hash"
                ),
            ),
            (self.other_methods, "neither read nor change an object, and are left out".into()),
            (self.between_nodes, "came from other nodes, and are left out".into()),
        ];
        let notes = notes.into_iter().filter(|(count, _)| *count > 0);
        notes.map(|(count, what)| format!("{count} of the requests {what}.")).collect()
    }
}

/// The beginning of a log's text, in quotes, with nothing in it that a terminal would act on.
pub(super) fn excerpt(text: &str) -> String {
    const LONGEST: usize = 160;
    let escaped =
        |c: char| if c.is_control() { c.escape_default().collect() } else { c.to_string() };
    let start: String = text.chars().take(LONGEST).map(escaped).collect();
    format!("`{start}{}`", if text.chars().nth(LONGEST).is_some() { "..." } else { "" })
}
