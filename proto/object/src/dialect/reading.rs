//! What a dialect is given, and what it gives back.

use std::{error::Error, fmt};

use crate::Recipe;

/// Of a client's text that a refusal repeats.
const MOST_QUOTED: usize = 40;

/// All of a request that a dialect looks at.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    authority: &'a str,
    pub(super) path: &'a str,
    pub(super) query: &'a str,
    pub(super) accepts_webp: bool,
    pub(super) now: Option<u64>,
}

impl<'a> Request<'a> {
    /// `host` may have a port, and `target` is the path and query as they were sent.
    pub fn new(host: &'a str, target: &'a str) -> Self {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        Self { authority: host, path, query, accepts_webp: false, now: None }
    }

    pub fn accepting_webp(self, accepts_webp: bool) -> Self {
        Self { accepts_webp, ..self }
    }

    /// Without a time, no URL has expired.
    pub fn at(self, unix_seconds: u64) -> Self {
        Self { now: Some(unix_seconds), ..self }
    }

    /// Without its port or a final dot.
    pub fn host(&self) -> &'a str {
        let host = match self.authority.rsplit_once(':') {
            Some((name, port)) if port.bytes().all(|b| b.is_ascii_digit()) => name,
            _ => self.authority,
        };
        host.strip_suffix('.').unwrap_or(host)
    }
}

/// Where a URL says that its original is. Either kind has yet to be matched to an origin.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// A path and query on this site.
    Path(String),
    /// A whole http or https URL, in visible ASCII and without a fragment.
    Url(String),
}

/// What a URL asks for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reading {
    pub source: Source,
    /// Canonical. `None` is the original.
    pub recipe: Option<Recipe>,
    /// `Accept` had a say in the recipe.
    pub negotiated: bool,
    /// The name to save the answer under, without control characters or slashes. Empty: any name.
    pub download: Option<String>,
    /// When the URL stops working, in Unix seconds.
    pub expires: Option<u64>,
    pub signed: bool,
}

/// Why a URL is not served.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refusal {
    /// As in HTTP.
    pub status: u16,
    /// One line of ASCII, which names the parameter at fault.
    pub message: String,
}

impl Refusal {
    pub fn new(status: u16, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    /// A 400 for the parameter `name`, which may be a client's own text.
    pub(super) fn of_parameter(name: &str, fault: impl fmt::Display) -> Self {
        Self::new(400, format!("`{}` {fault}", quoted(name)))
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl Error for Refusal {}

/// The start of a client's text, fit for a log or a response.
pub(super) fn quoted(text: &str) -> String {
    let shown = |c: char| if c.is_ascii_graphic() && !"<>`\"".contains(c) { c } else { '?' };
    text.chars().take(MOST_QUOTED).map(shown).collect()
}
