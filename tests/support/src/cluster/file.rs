//! What goes into the cluster file.

use std::{collections::BTreeMap, fmt::Write, net::SocketAddr};

/// Keys, with their values in TOML.
type Table = BTreeMap<String, String>;

/// One `[[node]]`.
#[derive(Clone)]
pub struct NodeSpec {
    pub(super) name: String,
    settings: Table,
    proxied: bool,
}

impl NodeSpec {
    /// Next to the origin, with 32 MiB and a latency of 20 ms.
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), settings: BTreeMap::new(), proxied: false }
            .capacity("32MiB")
            .latency("20ms")
    }

    pub fn under(self, parent: &str) -> Self {
        self.set("parent", &format!("{parent:?}"))
    }

    pub fn capacity(self, capacity: &str) -> Self {
        self.set("capacity", &format!("{capacity:?}"))
    }

    pub fn latency(self, latency: &str) -> Self {
        self.set("latency", &format!("{latency:?}"))
    }

    /// Any key, with its value in TOML.
    pub fn set(mut self, key: &str, value: &str) -> Self {
        self.settings.insert(key.into(), value.into());
        self
    }

    pub fn without(mut self, key: &str) -> Self {
        self.settings.remove(key);
        self
    }

    /// Other nodes reach it through [`Cluster::peer_link`](super::Cluster::peer_link).
    pub fn proxied(self) -> Self {
        Self { proxied: true, ..self }
    }

    fn table(&self, peer_link: SocketAddr) -> Table {
        let mut table = self.settings.clone();
        let mut default = |key: &str, value: &str| {
            table.entry(key.into()).or_insert(format!("{value:?}"));
        };
        default("name", &self.name);
        default("listen", "127.0.0.1:0");
        if self.proxied {
            default("peer", &peer_link.to_string());
            default("peer_listen", "127.0.0.1:0");
        }
        default("peer", "127.0.0.1:0");
        table
    }
}

#[derive(Default)]
pub(super) struct File {
    pub(super) tables: BTreeMap<String, Table>,
    pub(super) nodes: Vec<NodeSpec>,
    pub(super) appended: String,
}

impl File {
    /// Adds a node, or replaces the one of that name.
    pub(super) fn put(&mut self, node: NodeSpec) {
        match self.nodes.iter_mut().find(|known| known.name == node.name) {
            Some(known) => *known = node,
            None => self.nodes.push(node),
        }
    }

    /// `peer_link` gives the address of the proxy before a node.
    pub(super) fn text(&self, peer_link: impl Fn(&str) -> SocketAddr) -> String {
        let mut text = String::new();
        let mut write = |title: &str, table: &Table| {
            writeln!(text, "{title}").unwrap();
            table.iter().for_each(|(key, value)| writeln!(text, "{key} = {value}").unwrap());
        };
        for (name, table) in &self.tables {
            write(&format!("[{name}]"), table);
        }
        for node in &self.nodes {
            write("[[node]]", &node.table(peer_link(&node.name)));
        }
        text + &self.appended
    }
}
