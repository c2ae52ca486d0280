//! A coordinator and its nodes, as processes.
//!
//! Whoever talks to the coordinator does so through a [`Proxy`], so that it can come back on another
//! port, and so that each node can be cut off from it.

mod builder;
mod file;

use std::{collections::BTreeMap, fs, path::PathBuf};

use serde_json::Value;
use tempfile::TempDir;

use crate::{
    Answer, Certificates, Enroute, Origin, Output, Process, Proxy, Server, port::ClosedPort, until,
};
pub use builder::ClusterBuilder;
use file::File;
pub use file::NodeSpec;

/// A coordinator, and its address that outlasts its restarts.
struct Seat {
    server: Option<Server>,
    front: Proxy,
}

struct Member {
    server: Option<Server>,
    /// One for each coordinator.
    control_links: Vec<Proxy>,
    peer_link: Proxy,
    /// The peer addresses that it has had, which other nodes may still try.
    former: Vec<ClosedPort>,
}

impl Member {
    async fn new(seats: &[Seat]) -> Self {
        let (cable, mut control_links) = (Proxy::start().await, Vec::new());
        for seat in seats {
            let link = cable.twin().await;
            link.point_at(Some(seat.front.address));
            control_links.push(link);
        }
        Self { server: None, control_links, peer_link: Proxy::start().await, former: Vec::new() }
    }
}

fn addresses<'a>(links: impl Iterator<Item = &'a Proxy>) -> String {
    links.map(|link| link.address.to_string()).collect::<Vec<_>>().join(",")
}

pub struct Cluster {
    enroute: Enroute,
    file: File,
    certificates: Option<Certificates>,
    members: BTreeMap<String, Member>,
    seats: Vec<Seat>,
    directory: TempDir,
}

impl Cluster {
    pub fn file_path(&self) -> PathBuf {
        self.directory.path().join("cluster.toml")
    }

    /// The data directory of a node, or of `coordinator`.
    pub fn data_dir(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// For `--coordinator`. It outlasts restarts.
    pub fn address(&self) -> String {
        addresses(self.seats.iter().map(|seat| &seat.front))
    }

    pub fn coordinator(&self) -> &Server {
        self.coordinator_at(0)
    }

    /// One of the coordinators of a [`ClusterBuilder::highly_available`] cluster.
    pub fn coordinator_at(&self, seat: usize) -> &Server {
        self.seats[seat].server.as_ref().expect("the coordinator runs")
    }

    /// From all nodes and clients to one coordinator.
    pub fn coordinator_link(&self, seat: usize) -> &Proxy {
        &self.seats[seat].front
    }

    pub fn node(&self, name: &str) -> &Server {
        self.members[name].server.as_ref().unwrap_or_else(|| panic!("{name} does not run"))
    }

    /// Between this node and the coordinator.
    pub fn control_link(&self, name: &str) -> &Proxy {
        &self.members[name].control_links[0]
    }

    /// From the other nodes to this one, if it is [`NodeSpec::proxied`].
    pub fn peer_link(&self, name: &str) -> &Proxy {
        &self.members[name].peer_link
    }

    pub async fn get(&self, node: &str, target: &str) -> Answer {
        self.node(node).get(target).await
    }

    /// Starts a client command against this cluster, with `--json`.
    pub fn spawn(&self, args: &[&str]) -> Process {
        let address = self.address();
        let mut args = [args, &["--coordinator", &address, "--json"]].concat();
        if let Some(certificates) = &self.certificates {
            args.extend(["--tls-ca", &certificates.ca]);
        }
        self.enroute.spawn(&args)
    }

    /// Runs a client command against this cluster, with `--json`.
    pub async fn run(&self, args: &[&str]) -> Output {
        self.spawn(args).finish().await
    }

    /// The answer of a client command that must succeed.
    pub async fn ask(&self, args: &[&str]) -> Value {
        self.run(args).await.success().json()
    }

    /// This node's entry in `status`.
    pub async fn node_status(&self, name: &str) -> Value {
        let status = self.ask(&["status"]).await;
        let mut nodes = status["nodes"].as_array().unwrap().iter();
        nodes.find(|node| node["name"] == name).cloned().unwrap_or_default()
    }

    pub async fn metric(&self, node: &str, series: &str) -> f64 {
        self.node(node).metric(series).await
    }

    /// Waits until the nodes that run, and no others, are connected.
    pub async fn connected(&self) {
        until("the nodes that run are connected", async || {
            let output = self.run(&["status"]).await;
            output.code == Some(0)
                && output.json()["nodes"].as_array().unwrap().iter().all(|node| {
                    let member = self.members.get(node["name"].as_str().unwrap());
                    node["connected"] == member.is_some_and(|member| member.server.is_some())
                })
        })
        .await;
    }

    /// Waits until a node could start again from its data directory. That logs one purge.
    pub async fn saved(&self, name: &str) {
        // A node confirms a purge only once its place in the log is on disk.
        self.ask(&["purge", "--tag", "nothing-has-this-tag"]).await;
        let config = self.data_dir(name).join("node.config");
        until("the configuration is stored", async || config.exists()).await;
    }

    /// Starts or restarts the coordinator, on the data that it left.
    pub async fn start_coordinator(&mut self) {
        self.start_coordinator_at(0).await;
    }

    pub async fn start_coordinator_at(&mut self, seat: usize) {
        self.kill_coordinator_at(seat);
        let file = self.file_path();
        let args = ["coordinator", "--config", file.to_str().unwrap()];
        let server = self.serve(["coordinator", "standby"][seat], &args).await;
        self.seats[seat].front.point_at(Some(server.address));
        self.seats[seat].server = Some(server);
    }

    pub fn kill_coordinator(&mut self) {
        self.kill_coordinator_at(0);
    }

    pub fn kill_coordinator_at(&mut self, seat: usize) {
        self.seats[seat].front.point_at(None);
        self.seats[seat].server = None;
    }

    /// Starts or restarts a node, on the data that it left, and waits until it listens.
    pub async fn start_node(&mut self, name: &str) {
        self.kill_node(name);
        let coordinator = addresses(self.members[name].control_links.iter());
        let args = ["node", "--name", name, "--coordinator", &coordinator];
        let server = self.serve(name, &args).await;
        self.peer_link(name).point_at(Some(server.peer().await));
        self.members.get_mut(name).unwrap().server = Some(server);
    }

    pub fn kill_node(&mut self, name: &str) {
        let member = self.members.get_mut(name).unwrap();
        let peer = member.peer_link.point_at(None);
        member.server = None;
        member.former.extend(peer.and_then(|peer| ClosedPort::keep(peer).ok()));
    }

    /// Rewrites the cluster file with this node added or replaced.
    pub async fn put_node(&mut self, node: NodeSpec) {
        self.put_nodes([node]).await;
    }

    /// The same for several nodes, in one change of the file.
    pub async fn put_nodes(&mut self, nodes: impl IntoIterator<Item = NodeSpec>) {
        nodes.into_iter().for_each(|node| self.file.put(node));
        self.write_file().await;
    }

    /// Rewrites the cluster file with this as its origin.
    pub async fn move_origin_to(&mut self, origin: &Origin) {
        let table = self.file.tables.entry("origin".into()).or_default();
        table.insert("url".into(), format!("{:?}", origin.url()));
        self.write_file().await;
    }

    /// The processes that start from now on, commands too, are this binary's.
    pub fn switch_to(&mut self, enroute: Enroute) {
        self.enroute = enroute;
    }

    /// Rewrites the cluster file without this node.
    pub async fn remove_node(&mut self, name: &str) {
        self.file.nodes.retain(|node| node.name != name);
        self.write_file().await;
    }

    /// Rewrites the cluster file with this in place of all that was appended.
    pub async fn replace_appended(&mut self, toml: &str) {
        self.file.appended = toml.into();
        self.write_file().await;
    }

    async fn serve(&self, name: &str, args: &[&str]) -> Server {
        let data = self.data_dir(name);
        let mut args = [args, &["--data-dir", data.to_str().unwrap()]].concat();
        args.extend(self.certificates.iter().flat_map(Certificates::server_args));
        self.enroute.serve(&args).await
    }

    async fn write_file(&mut self) {
        for node in &self.file.nodes {
            if !self.members.contains_key(&node.name) {
                self.members.insert(node.name.clone(), Member::new(&self.seats).await);
            }
        }
        // In one step, so that the coordinator never reads half a file.
        let draft = self.directory.path().join("draft");
        fs::write(&draft, self.file.text(|name| self.peer_link(name).address)).unwrap();
        fs::rename(draft, self.file_path()).unwrap();
    }
}
