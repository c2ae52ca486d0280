//! One node's part of the cluster file.

use std::time::Duration;

use enroute_proto::{Defaults, Link, NodeConfig, Peer};

use crate::ClusterFile;

const LONGEST_REPORT_INTERVAL: Duration = Duration::from_secs(1);

impl ClusterFile {
    /// What the coordinator sends to `nodes[index]`. A peer whose port the system picks has no
    /// address here; the coordinator fills it in once that peer has joined.
    pub fn node_config(&self, index: usize) -> NodeConfig {
        let top = self.ancestors(index).last().unwrap_or(index);
        let ancestors =
            self.ancestors(index).map(|above| self.peer(above, self.link_up(index, above)));
        NodeConfig {
            peer_listen: self.nodes[index].peer_listen.clone(),
            ancestors: ancestors.collect(),
            origin_link: Some(self.nodes[top].link),
            neighbours: self.neighbours(index),
            ..self.own_config(index)
        }
    }

    /// `nodes[index]` with no cluster around it: it asks the origin itself, and has a peer listener
    /// (for `/metrics` and `/healthz`) only where the file gives it one.
    pub fn alone_config(&self, index: usize) -> NodeConfig {
        let node = &self.nodes[index];
        NodeConfig {
            peer_listen: if node.peer_given { node.peer_listen.clone() } else { String::new() },
            origin_link: Some(node.link),
            ..self.own_config(index)
        }
    }

    fn own_config(&self, index: usize) -> NodeConfig {
        let node = &self.nodes[index];
        NodeConfig {
            name: node.name.clone(),
            listen: node.listen.clone(),
            capacity_bytes: node.capacity,
            origins: self.origins.clone(),
            versions: self.versions.clone(),
            dialects: self.dialects.clone(),
            limits: Some(self.limits),
            defaults: Some(Defaults { capacity: !node.capacity_given, ..self.defaults }),
            disk: node.disk.clone(),
            tls: node.tls.clone(),
            access_log: node.access_log.clone(),
            width_parameter: self.width_parameter,
            policy: self.policy.clone(),
            delay_links: self.delay_links,
            report_interval_ms: self.planner.interval.min(LONGEST_REPORT_INTERVAL).as_millis()
                as u64,
            max_isolation_ms: self.max_isolation.map(|time| time.as_millis() as u64),
            trusted_proxies: self.trusted_proxies.clone(),
            ..NodeConfig::default()
        }
    }

    fn neighbours(&self, index: usize) -> Vec<Peer> {
        let below =
            (index..self.nodes.len()).filter(|&at| self.ancestors(at).any(|up| up == index));
        let descendants = below.map(|at| self.peer(at, self.link_up(at, index)));
        let sideways = self.sideways.iter().filter_map(|side| match side.ends {
            [here, there] | [there, here] if here == index => Some(self.peer(there, side.link)),
            _ => None,
        });
        sideways.chain(descendants).collect()
    }

    /// The links from `below` up to its ancestor `above`, as one: as long as all of them, and as
    /// narrow as the narrowest.
    fn link_up(&self, below: usize, above: usize) -> Link {
        let on_the_way =
            [below].into_iter().chain(self.ancestors(below)).take_while(|&at| at != above);
        let links: Vec<Link> = on_the_way.map(|at| self.nodes[at].link).collect();
        Link {
            latency_ms: links.iter().map(|link| link.latency_ms).sum(),
            bytes_per_second: links
                .iter()
                .filter_map(|link| link.bytes_per_second)
                .reduce(f64::min),
        }
    }

    fn peer(&self, index: usize, link: Link) -> Peer {
        let node = &self.nodes[index];
        let address = if node.peer.ends_with(":0") { String::new() } else { node.peer.clone() };
        Peer { name: node.name.clone(), address, link: Some(link) }
    }
}
