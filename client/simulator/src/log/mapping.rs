//! Makes a line into a request: its object, its version, and the node where it enters.

use anyhow::{Context, ensure};
use foldhash::HashMap;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::clock::Clock;
use super::fields::{Field, Fields};
use super::summary::{Summary, excerpt};
use super::target::{host_in, may_be_image, push_encoded, push_path, request_line};
use super::time::Times;
use super::{Action, Layout, Naming, Request, VersionFrom, values};

/// Indices by name, in any letter case if the exact one is not known.
struct Names(HashMap<String, usize>);

impl Names {
    fn new(names: &[String]) -> Self {
        let lower = names.iter().map(|name| name.to_lowercase()).zip(0..);
        Self(lower.chain(names.iter().cloned().zip(0..)).collect())
    }

    #[inline]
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
    times: Times,
    clock: Clock,
    path: String,
    pub(super) naming: Option<Box<Naming>>,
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
        let (times, clock, path) = Default::default();
        Ok(Self { layout, versions, nodes, mix, times, clock, path, naming: None })
    }

    pub(super) fn path(&self) -> &str {
        &self.path
    }

    /// `None` for a request that does nothing to a cache.
    #[inline]
    pub(super) fn request(
        &mut self,
        fields: &Fields<'_>,
        summary: &mut Summary,
    ) -> Result<Option<Request>, String> {
        // Skip a request from another node: the client's own is in the log of the node where it
        // entered.
        if fields.get(Field::Listener) == Some("peer") {
            summary.between_nodes += 1;
            return Ok(None);
        }
        let line = fields.get(Field::Path).ok_or("it has no path")?;
        let (method, target) =
            request_line(line).ok_or_else(|| format!("{} is not a path", excerpt(line)))?;
        let method = fields.get(Field::Method).or(method).map_or(Ok(Method::Get), Method::named)?;
        let status = fields
            .get(Field::Status)
            .and_then(|status| status.get(..3)?.parse().ok())
            .unwrap_or(200);
        let action = match method {
            Method::Get | Method::Head => Action::Read,
            Method::Unsafe if status < 400 => Action::Update,
            Method::Unsafe | Method::Other => {
                summary.other_methods += 1;
                return Ok(None);
            }
        };
        let time = read(fields, Field::Time, |text| self.times.seconds(text), "a time")?;
        let bytes = match read(fields, Field::Bytes, values::bytes, "a size")? {
            _ if matches!(status, 206 | 304) || method != Method::Get => None,
            bytes if status >= 300 => Some(bytes.unwrap_or(0).max(1)),
            bytes => bytes.filter(|&bytes| bytes > 0),
        };
        let original_width = read(fields, Field::OriginalWidth, values::pixels, "a width")?;
        let column = fields.get(Field::Version).filter(|name| !name.starts_with("HTTP/"));
        let query = fields.get(Field::Query);
        let named = if self.naming.is_some() {
            let host = host_in(line).or(fields.get(Field::Host));
            self.take_name(host, target, query, column, summary)?
        } else {
            let in_query = self.take_path(target, query)?;
            let from = in_query.map_or(VersionFrom::Column, |_| VersionFrom::Query);
            column.map(|name| self.version(name)).transpose()?.or(in_query).map(|it| (it, from))
        };
        let (version, version_from) =
            named.unwrap_or_else(|| (self.assumed_version(summary), VersionFrom::Assumed));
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

    /// Keeps the object's name, and returns the version that the line names.
    fn take_name(
        &mut self,
        host: Option<&str>,
        target: &str,
        query: Option<&str>,
        column: Option<&str>,
        summary: &mut Summary,
    ) -> Result<Option<(usize, VersionFrom)>, String> {
        let Some(naming) = &mut self.naming else { return Ok(None) };
        self.path.clear();
        let query =
            push_path(&mut self.path, target).or(query.map(|it| it.trim_start_matches('?')));
        if let Some(query) = query {
            self.path.push('?');
            push_encoded(&mut self.path, query.split('#').next().unwrap_or_default());
        }
        // A column may name a version in any letter case.
        let spelt = |name| self.versions.find(name).map_or(name, |at| &self.layout.versions[at]);
        let asked = naming.read(host, &self.path, column.map(spelt));
        let asked = asked.map_err(|reason| format!("a node would refuse it ({reason})"))?;
        let from = if asked.object.ends_with(&self.path) {
            VersionFrom::Column
        } else {
            VersionFrom::Query
        };
        summary.negotiated += u64::from(asked.is_negotiated);
        self.path = asked.object;
        Ok(asked.version.map(|version| (version, from)))
    }

    /// Keeps the path, and returns the version that its query names.
    #[inline]
    fn take_path(&mut self, target: &str, query: Option<&str>) -> Result<Option<usize>, String> {
        self.path.clear();
        let query =
            push_path(&mut self.path, target).or(query.map(|it| it.trim_start_matches('?')));
        query.map_or(Ok(None), |query| self.take_query(query))
    }

    fn take_query(&mut self, query: &str) -> Result<Option<usize>, String> {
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
                push_encoded(&mut self.path, parameter);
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

    #[inline]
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

/// A pseudo-random number that depends only on its arguments, and so is the same in every run.
fn draw(request: u64, purpose: u64) -> u64 {
    xxh3_64_with_seed(&request.to_le_bytes(), purpose)
}

#[inline]
fn read<T>(
    fields: &Fields<'_>,
    field: Field,
    parse: impl FnOnce(&str) -> Option<T>,
    what: &str,
) -> Result<Option<T>, String> {
    let value = |text| parse(text).ok_or_else(|| format!("{} is not {what}", excerpt(text)));
    fields.get(field).map(value).transpose()
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Method {
    Get,
    Head,
    /// It changes the object, unless it fails (RFC 9111, section 4.4).
    Unsafe,
    Other,
}

impl Method {
    fn named(name: &str) -> Result<Self, String> {
        let is_any = |names: &[&str]| names.iter().any(|known| known.eq_ignore_ascii_case(name));
        if is_any(&["GET"]) {
            Ok(Self::Get)
        } else if is_any(&["HEAD"]) {
            Ok(Self::Head)
        } else if is_any(&["PURGE", "POST", "PUT", "PATCH", "DELETE"]) {
            Ok(Self::Unsafe)
        } else if name.bytes().all(|byte| byte.is_ascii_alphabetic() || b"-_".contains(&byte)) {
            Ok(Self::Other)
        } else {
            Err(format!("{} is not a method", excerpt(name)))
        }
    }
}

fn unknown_version(name: &str, layout: &Layout) -> String {
    format!(
        "the unknown version {}; the versions are {}",
        excerpt(name),
        layout.versions.join(", ")
    )
}
