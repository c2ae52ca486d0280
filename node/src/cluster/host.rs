//! The cache and its listeners, kept in step with the configuration.

use std::{sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use enroute_proto::{Listening, NodeConfig};

use super::{
    Cluster, Member,
    handlers::{Clients, Peers},
    peers::Neighbourhood,
    position::Position,
    saved::Bookmark,
    trust::Contact,
};
use crate::{
    Options,
    node::Node,
    server::{Listener, Role, Server, Serving},
    settings::Settings,
};

const ROLES: [Role; 3] = [Role::Clients, Role::TlsClients, Role::Peers];

/// An open port.
struct Port {
    configured: String,
    bound: String,
    _serving: Serving,
}

pub(super) struct Host {
    pub(super) member: Member,
    server: Server,
    /// One for each of [`ROLES`].
    ports: [Option<Port>; 3],
}

impl Host {
    /// Starts to serve. `bookmark` is how far a node of a cluster had read the update log.
    pub(super) async fn start(
        options: &Options,
        config: NodeConfig,
        bookmark: Option<&Bookmark>,
    ) -> anyhow::Result<Self> {
        let neighbourhood = Neighbourhood::new(&config, &options.security, None)?;
        let server = Server::start(options.threads)?;
        server.configure(&config)?;
        let cluster = Arc::new(Cluster {
            security: options.security.clone(),
            neighbourhood: ArcSwap::from_pointee(neighbourhood),
            planned: Default::default(),
            progress: Default::default(),
            contact: bookmark.map(|_| Contact::new()),
            leader: Default::default(),
            changed: Default::default(),
        });
        let settings = Settings::new(config.clone())?;
        let node = Node::new(settings, cluster.clone(), options.data_dir.as_deref())?;
        if let Some(Bookmark { log_id, sequence, disk, .. }) = bookmark {
            if config.disk.as_ref().is_some_and(|now| Some(&now.path) != disk.as_ref()) {
                // Nothing says which purges the disk tier has seen.
                node.purge(vec![enroute_object::Selector::All]).await?;
            }
            cluster.progress.advance(Position::new(log_id, *sequence), async {}).await;
        } else {
            node.store.demand.ignore();
        }
        let mut host = Self { member: Member { node, cluster }, server, ports: Default::default() };
        let listeners = host.bind(&config)?;
        host.open(&config, listeners)?;
        Ok(host)
    }

    /// Changes to `config` and keeps the copies. If it cannot be used, nothing changes.
    pub(super) fn configure(&mut self, config: &NodeConfig) -> anyhow::Result<()> {
        let Member { node, cluster } = &self.member;
        if node.settings().config == *config {
            return Ok(());
        }
        let settings = Settings::new(config.clone())?;
        let former = cluster.neighbourhood.load();
        let neighbourhood = Neighbourhood::new(config, &cluster.security, Some(&former))?;
        let listeners = self.bind(config)?;
        self.server.configure(config)?;
        cluster.neighbourhood.store(Arc::new(neighbourhood));
        node.reconfigure(settings);
        cluster.planned.wake_filler();
        self.open(config, listeners)
    }

    pub(super) fn listening(&self) -> Listening {
        let bound = |port: &Option<Port>| port.as_ref().map(|port| port.bound.clone());
        let [listen, tls, peer] = self.ports.each_ref().map(|port| bound(port).unwrap_or_default());
        Listening { listen, peer, tls }
    }

    pub(super) async fn drain(self) {
        self.server.drain().await;
        self.member.node.flush().await;
    }

    /// Binds the addresses that are new.
    fn bind(&self, config: &NodeConfig) -> anyhow::Result<Vec<Option<Listener>>> {
        let bind = |((role, address), port): ((Role, &str), &Option<Port>)| {
            let is_open = port.as_ref().is_some_and(|port| port.configured == address);
            let security = &self.member.cluster.security;
            (!address.is_empty() && !is_open).then(|| Listener::bind(role, address, security))
        };
        let wanted = ROLES.into_iter().zip(addresses(config));
        wanted.zip(&self.ports).map(|port| bind(port).transpose()).collect()
    }

    /// Serves on `listeners`, and closes the ports that `config` no longer has.
    fn open(
        &mut self,
        config: &NodeConfig,
        listeners: Vec<Option<Listener>>,
    ) -> anyhow::Result<()> {
        if let Some(contact) = &self.member.cluster.contact {
            contact.limit_isolation(config.max_isolation_ms.map(Duration::from_millis));
        }
        let wanted = ROLES.into_iter().zip(addresses(config));
        for (((role, address), listener), port) in wanted.zip(listeners).zip(&mut self.ports) {
            port.take_if(|port| port.configured != address);
            let Some(listener) = listener else { continue };
            listener.announce();
            let (bound, member) = (listener.address().to_string(), self.member.clone());
            let _serving = match role {
                Role::Peers => self.server.serve(listener, Arc::new(Peers(member)))?,
                _ => self.server.serve(listener, Arc::new(Clients(member)))?,
            };
            *port = Some(Port { configured: address.into(), bound, _serving });
        }
        Ok(())
    }
}

/// One for each of [`ROLES`]; empty where there is no such listener.
fn addresses(config: &NodeConfig) -> [&str; 3] {
    [&config.listen, config.tls.as_ref().map_or("", |tls| &tls.listen), &config.peer_listen]
}
