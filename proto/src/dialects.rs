//! A configuration's dialects together: from a URL to one of its origins' objects.

use std::{env, fs::File, io::Read, os::unix::ffi::OsStringExt};

use enroute_object::{
    dialect::{Dialect, Reading, Refusal, Request, Signatures, SigningKey, Source},
    object_name,
};
use http::Uri;

use crate::{NodeConfig, Origin, Secret, secret::Place};

const LONGEST_SECRET: u64 = 4096;

/// Why a configuration's dialects cannot be used on this machine. It never holds a secret.
#[derive(Debug, thiserror::Error)]
#[error("the dialect at {place}: {fault}")]
pub struct DialectError {
    place: String,
    fault: String,
}

/// What a dialect's URL asks of which object.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Located {
    /// Its place among the origins.
    pub origin: usize,
    /// The object's name.
    pub object: String,
    pub reading: Reading,
}

/// A request is read by the first of them that takes it.
#[derive(Clone, Debug, Default)]
pub struct Dialects {
    dialects: Vec<Dialect>,
    origins: Vec<Origin>,
    width_parameter: bool,
}

impl Dialects {
    /// For serving. It reads the keys from this machine's environment and files.
    pub fn verifying(config: &NodeConfig) -> Result<Self, DialectError> {
        let checked = |given: &crate::Dialect| {
            let keys = given.keys.iter().map(|pair| read_secret(pair.key.as_ref()));
            let keys = keys.collect::<Result<Vec<_>, _>>()?;
            let signatures =
                if keys.is_empty() { Signatures::Ignored } else { Signatures::Checked(keys) };
            dialect(given, signatures, config.width_parameter)
        };
        let dialects = config.dialects.iter().map(|given| {
            let place = format!("{}{}", given.host, given.prefix);
            checked(given).map_err(|fault| DialectError { place, fault })
        });
        Ok(Self {
            dialects: dialects.collect::<Result<_, _>>()?,
            origins: config.origins.clone(),
            width_parameter: config.width_parameter,
        })
    }

    /// For naming what a URL means without serving it. It reads no key and checks no signature.
    pub fn trusting(given: &[crate::Dialect], origins: &[Origin], width_parameter: bool) -> Self {
        let dialects = given.iter().filter_map(|given| {
            let is_keyless = given.keys.is_empty();
            let signatures = if is_keyless { Signatures::Ignored } else { Signatures::Trusted };
            dialect(given, signatures, width_parameter).ok()
        });
        Self { dialects: dialects.collect(), origins: origins.into(), width_parameter }
    }

    pub fn is_empty(&self) -> bool {
        self.dialects.is_empty()
    }

    /// `None` for a request that no dialect takes. A source is only compared with the origins, and
    /// never looked up.
    pub fn read(&self, request: &Request<'_>) -> Result<Option<Located>, Refusal> {
        let first = self.dialects.iter().find_map(|dialect| dialect.read(request).transpose());
        let Some(reading) = first.transpose()? else { return Ok(None) };
        let (origin, target) = match &reading.source {
            Source::Path(target) => {
                let origin = self.serving(request.host(), target);
                (origin.ok_or_else(|| Refusal::new(404, "no origin serves this path"))?, &**target)
            }
            Source::Url(url) => self.holding(url)?,
            _ => return Err(Refusal::new(400, "this kind of source is not supported")),
        };
        // Purges take these out of a name, and so would miss it.
        if object_name("", target, self.width_parameter) != target {
            return Err(Refusal::new(400, "the source URL cannot have `as` or `w` in its query"));
        }
        let object = format!("{}{target}", self.origins[origin].host);
        Ok(Some(Located { origin, object, reading }))
    }

    /// See [`Dialect::relocated`].
    pub fn relocated(&self, request: &Request<'_>, source: &str) -> Option<String> {
        let takes = |dialect: &&Dialect| !matches!(dialect.read(request), Ok(None));
        self.dialects.iter().find(takes)?.relocated(request, source)
    }

    fn serving(&self, host: &str, target: &str) -> Option<usize> {
        self.origins.iter().position(|origin| {
            (origin.host.is_empty() || origin.host.eq_ignore_ascii_case(host))
                && target.starts_with(&origin.prefix)
        })
    }

    /// The origin whose `url` or `host` a source URL has, and the path and query to ask it for.
    fn holding<'a>(&self, url: &'a str) -> Result<(usize, &'a str), Refusal> {
        let (server, target) = Server::of(url)
            .filter(|(_, target)| target.starts_with('/') && target.parse::<Uri>().is_ok())
            .ok_or_else(|| Refusal::new(400, "the source is not the URL of a file"))?;
        let by_url = self.origins.iter().enumerate().filter_map(|(at, origin)| {
            let (_, base) = Server::of(&origin.url).filter(|(own, _)| *own == server)?;
            let target = target.strip_prefix(base)?;
            // A more specific origin would take the name for one of its own objects.
            (self.serving(&origin.host, target) == Some(at)).then_some((at, target))
        });
        let by_host = || {
            let is_ours = self.origins.iter().any(|origin| origin.host == server.host);
            Some((self.serving(&server.host, target).filter(|_| is_ours)?, target))
        };
        let refusal = || Refusal::new(403, "the source URL is not on a configured origin");
        by_url.min_by_key(|(_, target)| target.len()).or_else(by_host).ok_or_else(refusal)
    }
}

#[derive(PartialEq)]
struct Server {
    is_https: bool,
    host: String,
    port: u16,
}

impl Server {
    /// And the rest of the URL.
    fn of(url: &str) -> Option<(Self, &str)> {
        let (scheme, rest) = url.split_once("://")?;
        let (authority, rest) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let authority: http::uri::Authority = authority.parse().ok()?;
        let is_https = scheme.eq_ignore_ascii_case("https");
        let port = match authority.as_str().strip_prefix(authority.host()) {
            Some("") => {
                if is_https {
                    443
                } else {
                    80
                }
            }
            Some(port) => port.strip_prefix(':')?.parse().ok()?,
            // It has a user's name.
            None => return None,
        };
        let host = authority.host().to_ascii_lowercase();
        (!host.is_empty()).then_some((Self { is_https, host, port }, rest))
    }
}

fn dialect(
    given: &crate::Dialect,
    signatures: Signatures,
    width_parameter: bool,
) -> Result<Dialect, String> {
    let mut dialect = Dialect::new(given.kind.parse()?);
    dialect.host.clone_from(&given.host);
    dialect.prefix.clone_from(&given.prefix);
    dialect.signatures = signatures;
    dialect.unsigned = given.unsigned;
    dialect.sizes = given.sizes.iter().map(|size| size.parse()).collect::<Result<_, _>>()?;
    dialect.keep.clone_from(&given.keep);
    dialect.width_parameter = width_parameter;
    Ok(dialect)
}

/// Without the spaces, line ends and byte-order mark that an editor leaves around it.
fn read_secret(secret: Option<&Secret>) -> Result<SigningKey, String> {
    let (place, bytes) = match secret.and_then(|secret| secret.place.as_ref()) {
        Some(Place::Env(name)) => {
            let value =
                env::var_os(name).ok_or_else(|| format!("the variable {name} is not set"))?;
            (format!("the variable {name}"), value.into_vec())
        }
        Some(Place::File(path)) => {
            let mut bytes = Vec::new();
            File::open(path)
                .and_then(|file| file.take(LONGEST_SECRET + 1).read_to_end(&mut bytes))
                .map_err(|error| format!("cannot read the key in {path}: {error}"))?;
            (format!("the file {path}"), bytes)
        }
        None => return Err("a key names neither a variable nor a file".into()),
    };
    match bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).trim_ascii() {
        [] => Err(format!("{place} is empty")),
        _ if bytes.len() as u64 > LONGEST_SECRET => Err(format!("{place} is too long for a key")),
        key if key.contains(&0) => Err(format!("{place} is not UTF-8 text")),
        key => Ok(SigningKey::new(key)),
    }
}
