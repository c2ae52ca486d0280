//! Makes a line into a request: its object, its version, and the node where it enters.

use std::fmt;
use std::str::FromStr;

use anyhow::{Context, ensure};
use enroute_cluster_file::ClusterFile;
use foldhash::HashMap;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::clock::Clock;
use super::fields::{Field, Fields};
use super::summary::{Summary, excerpt};
use super::{Action, Request, VersionFrom, values};

const IMAGE_EXTENSIONS: [&str; 6] = ["jpg", "jpeg", "jpe", "png", "gif", "webp"];

/// The names that a log's requests are mapped to.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    /// The original first.
    pub versions: Vec<String>,
    /// Each version's width where `?w=` picks by it, else 0; may be left empty.
    pub widths: Vec<u32>,
    pub nodes: Vec<String>,
    /// The nodes among which clients are divided where the log names none.
    pub entries: Vec<usize>,
    pub mix: VersionMix,
}

impl Layout {
    /// The cluster's names, with its leaves as the entries.
    pub fn of(file: &ClusterFile, mix: VersionMix) -> Self {
        let is_leaf = |&at: &usize| file.nodes.iter().all(|node| node.parent != Some(at));
        Self {
            versions: file.versions.iter().map(|version| version.name.clone()).collect(),
            widths: file
                .versions
                .iter()
                .filter(|_| file.width_parameter)
                .map(|version| version.width)
                .collect(),
            nodes: file.nodes.iter().map(|node| node.name.clone()).collect(),
            entries: (0..file.nodes.len()).filter(is_leaf).collect(),
            mix,
        }
    }
}

/// The versions to assume for images whose request names none, as in `small=3,thumb=1`. When
/// empty, they are for the original.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct VersionMix(Vec<(String, f64)>);

impl FromStr for VersionMix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let part = |part: &str| {
            let (name, weight) = part.split_once('=').unwrap_or((part, "1"));
            let weight = weight
                .trim()
                .trim_end_matches('%')
                .parse()
                .ok()
                .filter(|weight| (0.0..1e15).contains(weight));
            let weight = weight
                .ok_or_else(|| format!("`{part}` is not a version and its weight, like small=3"))?;
            Ok::<_, String>((name.trim().to_owned(), weight))
        };
        let mut parts = text.split(',').map(part).collect::<Result<Vec<_>, _>>()?;
        let total: f64 = parts.iter().map(|(_, weight)| weight).sum();
        if total <= 0.0 {
            return Err("at least one weight must be above 0".into());
        }
        parts.iter_mut().for_each(|(_, weight)| *weight /= total);
        Ok(Self(parts))
    }
}

impl fmt::Display for VersionMix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts: Vec<_> =
            self.0.iter().map(|(name, share)| format!("{name} {:.0}%", share * 100.0)).collect();
        f.write_str(&parts.join(", "))
    }
}

/// Indices by name, in any letter case if the exact one is not known.
struct Names(HashMap<String, usize>);

impl Names {
    fn new(names: &[String]) -> Self {
        let lower = names.iter().map(|name| name.to_lowercase()).zip(0..);
        Self(lower.chain(names.iter().cloned().zip(0..)).collect())
    }

    fn find(&self, name: &str) -> Option<usize> {
        self.0.get(name).or_else(|| self.0.get(&name.to_lowercase())).copied()
    }
}

pub(super) struct Mapper {
    layout: Layout,
    versions: Names,
    nodes: Names,
    /// The mix's versions, each with the share of it and of those before it.
    mix: Vec<(usize, f64)>,
    clock: Clock,
    path: String,
}

impl Mapper {
    pub(super) fn new(layout: Layout) -> anyhow::Result<Self> {
        ensure!(!layout.entries.is_empty(), "there is no node for requests to enter at");
        let versions = Names::new(&layout.versions);
        let (mut mix, mut sum) = (Vec::new(), 0.0);
        for (name, share) in &layout.mix.0 {
            let unknown = || format!("the version mix has {}", unknown_version(name, &layout));
            sum += share;
            mix.push((versions.find(name).with_context(unknown)?, sum));
        }
        let nodes = Names::new(&layout.nodes);
        Ok(Self { layout, versions, nodes, mix, clock: Clock::default(), path: String::new() })
    }

    pub(super) fn path(&self) -> &str {
        &self.path
    }

    /// `None` for a request that does nothing to a cache.
    pub(super) fn request(
        &mut self,
        fields: &Fields<'_>,
        summary: &mut Summary,
    ) -> Result<Option<Request>, String> {
        // Its client's request is in the log of the node where that entered.
        if fields.get(Field::Listener) == Some("peer") {
            summary.between_nodes += 1;
            return Ok(None);
        }
        let line = fields.get(Field::Path).ok_or("it has no path")?;
        let (method, target) =
            values::request_line(line).ok_or_else(|| format!("{} is not a path", excerpt(line)))?;
        let method = fields.get(Field::Method).or(method).unwrap_or("GET");
        let status = fields
            .get(Field::Status)
            .and_then(|status| status.get(..3)?.parse().ok())
            .unwrap_or(200);
        let Some(action) = action(method, status) else {
            summary.other_methods += 1;
            return Ok(None);
        };
        let time = read(fields, Field::Time, values::seconds, "a time")?;
        let bytes = match read(fields, Field::Bytes, values::bytes, "a size")? {
            _ if matches!(status, 206 | 304) || !method.eq_ignore_ascii_case("GET") => None,
            bytes if status >= 300 => Some(bytes.unwrap_or(0).max(1)),
            bytes => bytes.filter(|&bytes| bytes > 0),
        };
        let original_width = read(fields, Field::OriginalWidth, values::pixels, "a width")?;
        let in_query = self.take_path(target, fields.get(Field::Query))?;
        let (version, version_from) = match (fields.get(Field::Version), in_query) {
            (Some(name), _) if !name.starts_with("HTTP/") => {
                let from = in_query.map_or(VersionFrom::Column, |_| VersionFrom::Query);
                (self.version(name)?, from)
            }
            (_, Some(version)) => (version, VersionFrom::Query),
            _ => (self.assumed_version(summary), VersionFrom::Assumed),
        };
        let node = self.entry(fields, summary);
        match action {
            Action::Read => summary.requests += 1,
            Action::Update => summary.updates += 1,
        }
        Ok(Some(Request {
            time: self.clock.read(time),
            action,
            object: object_id(&self.path),
            is_image: version > 0 || may_be_image(&self.path),
            version,
            node,
            bytes,
            version_from,
            original_width: original_width.filter(|&width| width > 0),
        }))
    }

    fn version(&self, name: &str) -> Result<usize, String> {
        self.versions
            .find(name)
            .ok_or_else(|| format!("it has {}", unknown_version(name, &self.layout)))
    }

    /// Keeps the path, and returns the version that its query names.
    fn take_path(&mut self, target: &str, query: Option<&str>) -> Result<Option<usize>, String> {
        let end =
            target.bytes().position(|byte| matches!(byte, b'?' | b'#')).unwrap_or(target.len());
        let (path, rest) = target.split_at(end);
        self.path.clear();
        if !path.starts_with('/') {
            self.path.push('/');
        }
        values::push_encoded(&mut self.path, path);
        let Some(query) =
            rest.strip_prefix('?').or(query.map(|query| query.trim_start_matches('?')))
        else {
            return Ok(None);
        };
        let (mut version, mut separator) = (None, '?');
        for parameter in query.split('#').next().unwrap_or_default().split('&') {
            if let Some(name) = parameter.strip_prefix("as=") {
                version = Some(self.version(name)?);
            } else if let Some(by_width) =
                parameter.strip_prefix("w=").and_then(|width| self.at_least(width))
            {
                version = version.or(Some(by_width));
            } else {
                self.path.push(std::mem::replace(&mut separator, '&'));
                values::push_encoded(&mut self.path, parameter);
            }
        }
        Ok(version)
    }

    /// The narrowest version that is so wide, else the original; `None` if `w` is the origin's.
    fn at_least(&self, width: &str) -> Option<usize> {
        let width: u32 = width.parse().ok().filter(|_| !self.layout.widths.is_empty())?;
        let wide_enough = self.layout.widths.iter().zip(0..).filter(|&(&of, _)| of >= width.max(1));
        Some(wide_enough.min().map_or(0, |(_, version)| version))
    }

    fn assumed_version(&self, summary: &mut Summary) -> usize {
        if !may_be_image(&self.path) {
            return 0;
        }
        summary.versions_assumed += 1;
        let draw = draw(summary.requests, 1) as f64 / u64::MAX as f64;
        let drawn = self.mix.iter().find(|&&(_, up_to)| draw < up_to).or(self.mix.last());
        drawn.map_or(0, |&(version, _)| version)
    }

    fn entry(&self, fields: &Fields<'_>, summary: &mut Summary) -> usize {
        let hash = if let Some(name) = fields.get(Field::Node) {
            if let Some(node) = self.nodes.find(name) {
                return node;
            }
            summary.unknown_nodes += 1;
            summary.first_unknown_node.get_or_insert_with(|| excerpt(name));
            xxh3_64(name.as_bytes())
        } else if let Some(client) = fields.get(Field::Client) {
            summary.entered_by_client += 1;
            xxh3_64(client.as_bytes())
        } else {
            summary.entered_at_random += 1;
            draw(summary.requests, 2)
        };
        self.layout.entries[(hash % self.layout.entries.len() as u64) as usize]
    }
}

/// The [`Request::object`] of a path.
pub(crate) fn object_id(path: &str) -> u64 {
    xxh3_64(path.as_bytes())
}

/// Chance that depends on a request's number alone, and so is the same in every run.
fn draw(request: u64, purpose: u64) -> u64 {
    xxh3_64_with_seed(&request.to_le_bytes(), purpose)
}

fn read<T>(
    fields: &Fields<'_>,
    field: Field,
    parse: fn(&str) -> Option<T>,
    what: &str,
) -> Result<Option<T>, String> {
    let value = |text| parse(text).ok_or_else(|| format!("{} is not {what}", excerpt(text)));
    fields.get(field).map(value).transpose()
}

fn action(method: &str, status: u16) -> Option<Action> {
    let is_any = |names: &[&str]| names.iter().any(|name| name.eq_ignore_ascii_case(method));
    if is_any(&["GET", "HEAD"]) {
        Some(Action::Read)
    } else {
        // RFC 9111, section 4.4.
        (status < 400 && is_any(&["PURGE", "POST", "PUT", "PATCH", "DELETE"]))
            .then_some(Action::Update)
    }
}

/// A name without an extension may be anything, unless it is a directory's.
fn may_be_image(path: &str) -> bool {
    let path = path.split_once('?').map_or(path, |(path, _)| path);
    match path
        .bytes()
        .rposition(|byte| matches!(byte, b'.' | b'/'))
        .map(|at| path[at..].split_at(1))
    {
        Some((".", extension)) => {
            IMAGE_EXTENSIONS.iter().any(|known| known.eq_ignore_ascii_case(extension))
        }
        name => name.is_some_and(|(_, name)| !name.is_empty()),
    }
}

fn unknown_version(name: &str, layout: &Layout) -> String {
    format!(
        "the unknown version {}; the versions are {}",
        excerpt(name),
        layout.versions.join(", ")
    )
}
