//! A node's configuration, checked once into the types that requests use.

mod cgroup;
mod costs;
mod fit;
mod origins;
mod version;
mod versions;
mod watermarks;

use std::{sync::Arc, time::Duration};

use enroute_object::KeyRef;
use enroute_placement::policy::{PolicyKind, UnknownPolicy};
use enroute_proto::{DialectError, Dialects, NodeConfig};

pub(crate) use cgroup::memory_limit;
pub(crate) use costs::{Costs, Timed, millis};
pub(crate) use fit::{Fitted, fit};
pub(crate) use origins::{Origin, bare_host};
pub(crate) use version::{Version, VersionId};
pub(crate) use versions::Versions;
pub(crate) use watermarks::Watermarks;

use crate::caching::Hop;

/// Why a configuration cannot be used. The cluster file's own checks come first, so these mean a
/// damaged copy, a coordinator of another release, or a secret that this machine lacks.
#[derive(Debug, thiserror::Error)]
pub(crate) enum SettingsError {
    #[error("the configuration has no {0}")]
    Missing(&'static str),
    #[error("the limit `{0}` is zero")]
    ZeroLimit(&'static str),
    #[error("version `{name}`: {fault}")]
    Version { name: String, fault: String },
    #[error(transparent)]
    Policy(#[from] UnknownPolicy),
    #[error(transparent)]
    Dialect(#[from] DialectError),
}

/// Replaced as a whole when the configuration changes; a request keeps the one that it began with.
pub(crate) struct Settings {
    /// As it was given.
    pub(crate) config: NodeConfig,
    pub(crate) hop: Hop,
    pub(crate) origins: Vec<Origin>,
    pub(crate) versions: Arc<Versions>,
    pub(crate) watermarks: Watermarks,
    /// With their keys, which `config` only names.
    pub(crate) dialects: Dialects,
    /// Measured for these versions.
    pub(crate) costs: Arc<Costs>,
    pub(crate) policy: PolicyKind,
    pub(crate) limits: Limits,
}

const TRANSCODE_TIMEOUT: Duration = Duration::from_secs(120);

/// The limits that the cache itself enforces. The server and the transport read their own.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) pixels: u64,
    /// Of a version that is no plain width.
    pub(crate) output_pixels: u64,
    pub(crate) source_bytes: u64,
    pub(crate) object_bytes: u64,
    /// For all bodies that are still arriving.
    pub(crate) filling_bytes: u64,
    /// A fill outlives its client, so the limit on connections does not bound fills by itself.
    pub(crate) fills: u64,
    pub(crate) transcode_workers: usize,
    pub(crate) transcode_queue: usize,
    pub(crate) transcode_memory_bytes: u64,
    pub(crate) transcode_timeout: Duration,
    /// For all sources that wait for a worker.
    pub(crate) waiting_source_bytes: u64,
}

impl Settings {
    pub(crate) fn new(config: NodeConfig) -> Result<Self, SettingsError> {
        if config.origins.is_empty() {
            return Err(SettingsError::Missing("origin"));
        }
        let policy = match config.policy.as_str() {
            "" => PolicyKind::default(),
            name => name.parse()?,
        };
        let versions = Arc::new(Versions::new(&config)?);
        let origins: Vec<_> = config.origins.iter().map(Origin::new).collect();
        Ok(Self {
            hop: Hop::new(&config.name),
            watermarks: Watermarks::new(&versions, &origins),
            origins,
            dialects: Dialects::verifying(&config)?,
            costs: Arc::new(Costs::new(&config.versions, &versions)),
            versions,
            limits: Limits::new(&config)?,
            policy,
            config,
        })
    }

    /// The node's number of ancestors.
    pub(crate) fn depth(&self) -> usize {
        self.config.ancestors.len()
    }

    /// Where in `origins` a request for `path` at `host`, which may have a port, belongs.
    pub(crate) fn origin_for<'a>(&self, host: impl Fn() -> &'a str, path: &str) -> Option<usize> {
        self.origins.iter().position(|origin| origin.serves(&host, path))
    }

    /// Where in `origins` an object belongs, by its name alone.
    pub(crate) fn origin_of(&self, object: &str) -> Option<usize> {
        self.origins.iter().position(|origin| origin.names(object))
    }

    /// The key of an object that is known by its name alone, as in a plan.
    pub(crate) fn key_of<'a>(&self, object: &'a str) -> Option<KeyRef<'a>> {
        self.origin_of(object).map(|at| KeyRef::new(self.origins[at].id, object))
    }
}

impl Limits {
    fn new(config: &NodeConfig) -> Result<Self, SettingsError> {
        let given = config.limits.ok_or(SettingsError::Missing("limits"))?;
        let set =
            |name, value| if value > 0 { Ok(value) } else { Err(SettingsError::ZeroLimit(name)) };
        let source_bytes = set("source_size", given.source_bytes)?;
        let object_bytes = set("object_size", given.object_bytes)?;
        let transcode_memory_bytes = set("transcode_memory", given.transcode_memory_bytes)?;
        Ok(Self {
            pixels: set("pixels", given.pixels)?,
            output_pixels: if given.output_pixels > 0 { given.output_pixels } else { given.pixels },
            source_bytes,
            object_bytes,
            filling_bytes: (config.capacity_bytes / 4).max(object_bytes),
            fills: set("connections", given.connections)?.saturating_mul(2),
            transcode_workers: match given.transcode_workers {
                0 => std::thread::available_parallelism().map_or(1, usize::from),
                workers => workers as usize,
            },
            transcode_queue: set("transcode_queue", given.transcode_queue)? as usize,
            transcode_memory_bytes,
            transcode_timeout: match given.transcode_timeout_ms {
                0 => TRANSCODE_TIMEOUT,
                ms => Duration::from_millis(ms),
            },
            waiting_source_bytes: (transcode_memory_bytes / 2).max(source_bytes),
        })
    }
}

/// One node of `capacity_bytes` 1 MiB, with versions 1280, 640 and 320 pixels wide.
#[cfg(test)]
pub(crate) fn example() -> Settings {
    let version = |name: &str, width, sources: &[&str]| enroute_proto::Version {
        name: name.into(),
        width,
        quality: 80,
        sources: sources.iter().map(|&name| name.into()).collect(),
        ..Default::default()
    };
    let limits = enroute_proto::Limits {
        pixels: 1 << 20,
        source_bytes: 1 << 20,
        object_bytes: 1 << 20,
        connections: 100,
        transcode_queue: 10,
        transcode_memory_bytes: 1 << 30,
        ..Default::default()
    };
    let config = NodeConfig {
        capacity_bytes: 1 << 20,
        origins: vec![enroute_proto::Origin { prefix: "/".into(), ..Default::default() }],
        versions: vec![
            version("original", 0, &[]),
            version("large", 1280, &["original"]),
            version("medium", 640, &["original", "large"]),
            version("small", 320, &["original", "large", "medium"]),
        ],
        limits: Some(limits),
        ..Default::default()
    };
    Settings::new(config).unwrap()
}

/// The same under the lineage rule, with an unsigned dialect.
#[cfg(test)]
pub(crate) fn example_with_recipes() -> Settings {
    let mut config = example().config;
    config.versions[1..].iter_mut().for_each(|it| (it.any_source, it.sources) = (true, Vec::new()));
    let (kind, prefix) = ("imgix".into(), "/".into());
    config.dialects =
        vec![enroute_proto::Dialect { kind, prefix, unsigned: true, ..Default::default() }];
    Settings::new(config).unwrap()
}
