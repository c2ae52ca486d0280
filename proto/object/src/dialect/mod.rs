//! Other products' URLs, read into a source and a recipe.
//!
//! [`Dialect`] holds what every grammar shares: where it is mounted, who may use it, and for which
//! sizes. A grammar is a module with a `read` function, and a line in [`Kind`].

mod colour;
mod imgix;
mod reading;
mod sizes;

use std::{fmt, str::FromStr};

pub use colour::css_colour;
pub use reading::{Reading, Refusal, Request, Source};
pub use sizes::ListedSize;

/// Whose grammar a dialect reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    Imgix,
}

impl FromStr for Kind {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match name.to_ascii_lowercase().as_str() {
            "imgix" => Ok(Self::Imgix),
            _ => Err(format!("unknown dialect `{}`; expected imgix", name.escape_debug())),
        }
    }
}

/// A secret that signs URLs. It never shows in a log.
#[derive(Clone)]
pub struct SigningKey(Box<[u8]>);

impl SigningKey {
    pub fn new(secret: impl AsRef<[u8]>) -> Self {
        Self(secret.as_ref().into())
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SigningKey(..)")
    }
}

/// What makes a URL count as signed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Signatures {
    /// Nothing does: the dialect has no keys.
    Ignored,
    /// A signature by any of these keys.
    Checked(Vec<SigningKey>),
    /// Any signature, or none if the dialect requires one. For tools that read URLs and serve nothing.
    Trusted,
}

/// One `[[dialect]]` of the cluster file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Dialect {
    pub kind: Kind,
    /// Lower case, without a port. Empty: any host.
    pub host: String,
    /// Begins and ends with `/`.
    pub prefix: String,
    pub signatures: Signatures,
    /// Whether it serves URLs that have no signature.
    pub unsigned: bool,
    /// What those may ask for. Empty: any size.
    pub sizes: Vec<ListedSize>,
    /// The parameters of those that belong to the source.
    pub keep: Vec<String>,
    /// Whether a lone `?w=500` already picks a named version on this site.
    pub width_parameter: bool,
}

impl Dialect {
    /// At `/` of every host. It serves nothing until it has keys, or is `unsigned`.
    pub fn new(kind: Kind) -> Self {
        Self {
            kind,
            host: String::new(),
            prefix: "/".into(),
            signatures: Signatures::Ignored,
            unsigned: false,
            sizes: Vec::new(),
            keep: Vec::new(),
            width_parameter: false,
        }
    }

    /// `None` for a request that is not this dialect's.
    pub fn read(&self, request: &Request<'_>) -> Result<Option<Reading>, Refusal> {
        let is_here = self.host.is_empty() || request.host().eq_ignore_ascii_case(&self.host);
        let Some(rest) = self.after_prefix(request.path).filter(|_| is_here) else {
            return Ok(None);
        };
        match self.kind {
            Kind::Imgix => imgix::read(self, request, rest),
        }
    }

    /// The path and query that ask the same of `source`, a path and query on this site, as `request`
    /// does of its own. They are signed if that was. `None` if no URL of the dialect can say it.
    pub fn relocated(&self, request: &Request<'_>, source: &str) -> Option<String> {
        let signed = self.read(request).ok()??.signed;
        match self.kind {
            Kind::Imgix => imgix::relocated(self, request, signed, source),
        }
    }

    /// Whether `name` is a parameter of the dialect's own, and so cannot be kept for the source.
    pub fn owns_parameter(&self, name: &str) -> bool {
        match self.kind {
            Kind::Imgix => imgix::owns_parameter(name),
        }
    }

    /// From the prefix's last slash on.
    fn after_prefix<'a>(&self, path: &'a str) -> Option<&'a str> {
        path.strip_prefix(self.prefix.strip_suffix('/')?).filter(|rest| rest.starts_with('/'))
    }
}
