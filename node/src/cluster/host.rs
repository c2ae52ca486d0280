//! The cache and its listeners, kept in step with the configuration.

use std::sync::Arc;

use arc_swap::ArcSwap;
use enroute_proto::{Listening, NodeConfig};
use enroute_protocol::node::Machine;

use super::{
    Cluster, Member,
    handlers::{Clients, Peers},
    peers::Neighbourhood,
    trust::Contact,
};
use crate::{
    Options,
    node::Node,
    server::{Bound, Policy, Ports, Role, Server},
    settings::{Fitted, Settings, fit, memory_limit},
};

pub(super) struct Host {
    pub(super) member: Member,
    server: Server,
    ports: Ports,
    /// Before it was fitted to the machine.
    configured_capacity: u64,
}

impl Host {
    /// Starts to serve. A node of a cluster has a `machine`, which says whether to `empty_disk`.
    pub(super) async fn start(
        options: &Options,
        config: NodeConfig,
        machine: Option<&Machine>,
        empty_disk: bool,
    ) -> anyhow::Result<Self> {
        let configured_capacity = config.capacity_bytes;
        let config = announced(fit(config, memory_limit()));
        let neighbourhood = Neighbourhood::new(&config, &options.security, None)?;
        let server = Server::start(options.threads)?;
        server.configure(Policy::new(&config)?);
        let cluster = Arc::new(Cluster {
            security: options.security.clone(),
            neighbourhood: ArcSwap::from_pointee(neighbourhood),
            planned: Default::default(),
            progress: Default::default(),
            contact: machine.map(|machine| Contact::new(machine.contact())),
            leader: Default::default(),
            changed: Default::default(),
        });
        let settings = Settings::new(config.clone())?;
        let node = Node::new(settings, cluster.clone(), options.data_dir.as_deref())?;
        if empty_disk {
            node.purge(vec![enroute_object::Selector::All]).await?;
        }
        match machine {
            Some(machine) => cluster.progress.publish(machine.positions()),
            None => node.store.demand.ignore(),
        }
        let mut host = Self {
            member: Member { node, cluster },
            server,
            ports: Default::default(),
            configured_capacity,
        };
        let bound = host.ports.bind(&config, &options.security)?;
        host.open(&config, bound)?;
        Ok(host)
    }

    /// Changes to `config` and keeps the copies. If it cannot be used, nothing changes.
    pub(super) fn configure(&mut self, config: &NodeConfig) -> anyhow::Result<()> {
        let Member { node, cluster } = &self.member;
        let (configured_capacity, fitted) =
            (config.capacity_bytes, fit(config.clone(), memory_limit()));
        if node.settings().config == fitted.config && self.ports.keep() {
            return Ok(());
        }
        let sizes = |config: &NodeConfig| (config.capacity_bytes, config.limits);
        let is_resized = sizes(&node.settings().config) != sizes(&fitted.config);
        let config = &if is_resized { announced(fitted) } else { fitted.config };
        let settings = Settings::new(config.clone())?;
        let former = cluster.neighbourhood.load();
        let neighbourhood = Neighbourhood::new(config, &cluster.security, Some(&former))?;
        let policy = Policy::new(config)?;
        // Last of all that can fail, since it may offer this node's ports to others.
        let bound = self.ports.bind(config, &cluster.security)?;
        self.server.configure(policy);
        cluster.neighbourhood.store(Arc::new(neighbourhood));
        node.reconfigure(settings);
        cluster.planned.wake_filler();
        self.configured_capacity = configured_capacity;
        self.open(config, bound)
    }

    pub(super) fn listening(&self) -> Listening {
        let capacity = self.member.node.settings().config.capacity_bytes;
        let lowered_capacity_bytes = if capacity < self.configured_capacity { capacity } else { 0 };
        Listening { lowered_capacity_bytes, ..self.ports.listening() }
    }

    pub(super) async fn drain(self) {
        self.server.drain().await;
        self.member.node.flush().await;
    }

    /// Serves on the ports that were `bound`, and closes those that `config` no longer has.
    fn open(&mut self, config: &NodeConfig, bound: Bound) -> anyhow::Result<()> {
        self.ports.switch(config, bound, |role, listener| match role {
            Role::Peers => self.server.serve(listener, Arc::new(Peers(self.member.clone()))),
            _ => self.server.serve(listener, Arc::new(Clients(self.member.clone()))),
        })
    }
}

fn announced(Fitted { config, lowered, warning }: Fitted) -> NodeConfig {
    if !lowered.is_empty() {
        tracing::info!("to fit the memory limit, {}", lowered.join(", "));
    }
    if let Some(warning) = warning {
        tracing::warn!("{warning}");
    }
    config
}
