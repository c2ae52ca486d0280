//! Describes a cluster, and starts it.

use std::{collections::BTreeMap, net::SocketAddr};

use tempfile::TempDir;

use super::{Cluster, NodeSpec, Seat, file::File};
use crate::{Certificates, Enroute, Origin, Proxy};

pub struct ClusterBuilder {
    enroute: Enroute,
    file: File,
    certificates: Option<Certificates>,
    coordinators: usize,
}

impl Cluster {
    /// A cluster in front of `origin` that plans only when asked to, unless `planner.interval` is set.
    pub fn builder(enroute: Enroute, origin: &Origin) -> ClusterBuilder {
        ClusterBuilder { enroute, file: File::default(), certificates: None, coordinators: 1 }
            .set("coordinator", "listen", "\"127.0.0.1:0\"")
            .set("origin", "url", &format!("{:?}", origin.url()))
            .set("planner", "interval", "\"1h\"")
            // A busy machine must not pass for a hung node.
            .set("limits", "peer_timeout", "\"20s\"")
    }
}

impl ClusterBuilder {
    /// Adds a node, or replaces the one of that name.
    pub fn node(mut self, node: NodeSpec) -> Self {
        self.file.put(node);
        self
    }

    /// Adds nodes, each the parent of the next.
    pub fn chain(mut self, names: &[&str]) -> Self {
        self.file.put(NodeSpec::new(names[0]));
        for pair in names.windows(2) {
            self.file.put(NodeSpec::new(pair[1]).under(pair[0]));
        }
        self
    }

    /// Sets a key of a table, such as `planner`, to a value in TOML.
    pub fn set(mut self, table: &str, key: &str, value: &str) -> Self {
        self.file.tables.entry(table.into()).or_default().insert(key.into(), value.into());
        self
    }

    /// Adds TOML to the end of the file: `[[qos]]` or `[[version]]`, say.
    pub fn append(mut self, toml: &str) -> Self {
        self.file.appended.extend([toml, "\n"]);
        self
    }

    /// Puts every cluster link under TLS.
    pub fn tls(self) -> Self {
        Self { certificates: Some(Certificates::generate()), ..self }
    }

    /// Two coordinators, which share the etcd at `address`.
    pub fn highly_available(self, address: SocketAddr) -> Self {
        Self { coordinators: 2, ..self }.set(
            "coordinator",
            "etcd",
            &format!("[\"http://{address}\"]"),
        )
    }

    /// Starts everything, and waits until every node is connected and knows its ancestors.
    pub async fn start(self) -> Cluster {
        let mut cluster = self.start_coordinator().await;
        // One by one and parents first, so that each is told its ancestors' ports when it joins.
        for node in cluster.file.nodes.clone() {
            cluster.start_node(&node.name).await;
            cluster.connected().await;
        }
        cluster
    }

    /// Starts the coordinator, and leaves the nodes to [`Cluster::start_node`].
    pub async fn start_coordinator(self) -> Cluster {
        let Self { enroute, file, certificates, coordinators } = self;
        let mut seats = Vec::new();
        for _ in 0..coordinators {
            seats.push(Seat { server: None, front: Proxy::start().await });
        }
        let (members, directory) = (BTreeMap::new(), TempDir::new().unwrap());
        let mut cluster = Cluster { enroute, file, certificates, members, seats, directory };
        cluster.write_file().await;
        for seat in 0..cluster.seats.len() {
            cluster.start_coordinator_at(seat).await;
        }
        cluster
    }
}
