//! A cluster file that has passed every check, with its defaults filled in.

use std::{path::Path, time::Duration};

use enroute_placement::planner::{Routing, Strategy};
use enroute_proto::{
    AccessLog, ClientTls, Defaults, Dialect, Dialects, Disk, Limits, Link, Origin, Version,
};
use toml::Spanned;

use crate::{Error, advice, check, pasted, syntax, watcher};

/// Nodes and versions refer to each other by their index in these lists.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ClusterFile {
    pub coordinator: Coordinator,
    /// Most specific first.
    pub origins: Vec<Origin>,
    pub planner: Planner,
    /// `original` first, then by falling width.
    pub versions: Vec<Version>,
    /// Longest prefix first.
    pub dialects: Vec<Dialect>,
    /// Parents before their children, and otherwise as written.
    pub nodes: Vec<Node>,
    pub sideways: Vec<SidewaysLink>,
    pub qos: Vec<QosRule>,
    pub limits: Limits,
    /// Among the limits.
    pub(crate) defaults: Defaults,
    /// The replacement policy's name; empty for the default.
    pub policy: String,
    pub width_parameter: bool,
    pub trusted_proxies: Vec<String>,
    pub max_isolation: Option<Duration>,
    pub delay_links: bool,
    /// The first thing in it that only a node with recipes can do.
    pub(crate) needs_recipes: Option<String>,
    /// For each version, whether it gives an estimate of its size, decoding and encoding.
    pub(crate) estimated: Vec<[bool; 3]>,
    /// Warnings of keys that have no say.
    pub(crate) idle_keys: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Coordinator {
    pub listen: String,
    /// URLs of etcd's members; empty for the embedded store.
    pub etcd: Vec<String>,
    pub etcd_prefix: String,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Planner {
    pub interval: Duration,
    pub strategy: Strategy,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Node {
    pub name: String,
    /// `None` is the origin.
    pub parent: Option<usize>,
    pub listen: String,
    /// Where other nodes reach it. With port 0, that is known only once it has joined.
    pub peer: String,
    /// What it binds for them.
    pub peer_listen: String,
    pub(crate) peer_given: bool,
    /// Of memory, in bytes.
    pub capacity: u64,
    /// If not, the node may lower it to fit its machine.
    pub capacity_given: bool,
    /// To its parent.
    pub link: Link,
    pub disk: Option<Disk>,
    pub tls: Option<ClientTls>,
    pub access_log: Option<AccessLog>,
}

/// A link outside the tree, for replica-aware rules.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SidewaysLink {
    pub ends: [usize; 2],
    pub link: Link,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct QosRule {
    /// What the names of its objects begin with.
    pub prefix: String,
    pub versions: Vec<usize>,
    /// Its versions that have no name but their canonical text.
    pub recipes: Vec<String>,
    pub nodes: Vec<usize>,
    pub within_ms: f64,
    pub alpha: f64,
    pub routing: Routing,
    /// Objects to replicate even though nobody has asked for them yet.
    pub paths: Vec<String>,
}

impl ClusterFile {
    pub fn load(path: &Path) -> Result<Self, Error> {
        watcher::parse(watcher::read(path), path)
    }

    pub fn parse(text: &str) -> Result<Self, Error> {
        let text = &pasted::mend(text);
        toml::from_str(text)
            .map_err(|error| advice::fault(&error, text))
            .and_then(check::file)
            .map_err(|fault| fault.locate(text))
    }

    /// One node in front of one origin, with the default versions and limits.
    pub fn alone(name: &str, origin: &str, listen: &str) -> Result<Self, Error> {
        let text = |value: &str| Spanned::new(0..0, value.to_owned());
        let file = syntax::File {
            origin: vec![syntax::Origin::at(text(origin))],
            node: vec![syntax::Node {
                listen: Some(text(listen)),
                ..syntax::Node::named(text(name))
            }],
            ..syntax::File::default()
        };
        check::file(file).map_err(|fault| Error { file: None, line: None, message: fault.message })
    }

    /// Whether it has a dialect, more versions than one set holds, or one that is not a plain width.
    /// Versions then follow the lineage rule, and each object is planned over its own.
    pub fn uses_recipes(&self) -> bool {
        self.needs_recipes.is_some()
    }

    /// Says what a dialect's URL names, without any key and whatever its signature.
    pub fn dialect_reader(&self) -> Dialects {
        Dialects::trusting(&self.dialects, &self.origins, self.width_parameter)
    }

    pub fn node_index(&self, name: &str) -> Option<usize> {
        self.nodes.iter().position(|node| node.name == name)
    }

    pub fn version_index(&self, name: &str) -> Option<usize> {
        self.versions.iter().position(|version| version.name == name)
    }

    /// The parent of `node`, then its parent, and so on.
    pub fn ancestors(&self, node: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(self.nodes[node].parent, |&up| self.nodes[up].parent)
    }
}
