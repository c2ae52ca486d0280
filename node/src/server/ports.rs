//! A node's ports, and how they move to the addresses of a new configuration.

use std::{
    net::SocketAddr,
    thread::sleep,
    time::{Duration, Instant},
};

use enroute_proto::{Listening, NodeConfig, Security};

use super::{
    bind::{BindError, Endpoint},
    listener::{Listener, Role, Serving},
};

const ROLES: [Role; 3] = [Role::Clients, Role::TlsClients, Role::Peers];
/// Nodes get a new configuration at nearly the same moment. The first try waits this long for
/// another node to offer a port, and so spares both the wait for the next try.
const PATIENCE: Duration = Duration::from_millis(500);
const PAUSE: Duration = Duration::from_millis(10);

/// To move them, [`bind`](Self::bind), which may fail, and then [`switch`](Self::switch).
#[derive(Default)]
pub(crate) struct Ports {
    /// One for each of [`ROLES`].
    current: [Option<Port>; 3],
    /// Former ports that stay open for a few seconds, for another node to take.
    leaving: Vec<Serving>,
    /// The addresses of the last try, if another node had one of them.
    waited_for: Option<[String; 3]>,
}

struct Port {
    configured: String,
    serving: Serving,
}

/// For each of [`ROLES`], its new port if it gets one. Dropping it changes nothing.
pub(crate) struct Bound([Option<Listener>; 3]);

impl Ports {
    pub(crate) fn listening(&self) -> Listening {
        let bound = |port: &Option<Port>| Some(port.as_ref()?.serving.address().to_string());
        let [listen, tls, peer] =
            self.current.each_ref().map(|port| bound(port).unwrap_or_default());
        Listening { listen, peer, tls, ..Listening::default() }
    }

    /// Takes back any offers of the ports in use. False if another node has one of them by now.
    pub(crate) fn keep(&mut self) -> bool {
        self.waited_for = None;
        self.current.iter().flatten().for_each(|port| port.serving.withdraw_offer());
        self.current.iter().flatten().all(|port| port.serving.is_open())
    }

    /// Binds the addresses that are new. If nothing but other nodes is in the way, it offers them
    /// the ports that `config` gives up, since they may be waiting for those in turn.
    pub(crate) fn bind(
        &mut self,
        config: &NodeConfig,
        security: &Security,
    ) -> anyhow::Result<Bound> {
        let addresses = addresses(config);
        let is_repeat = self.waited_for.take().is_some_and(|last| last == addresses);
        let patience = if is_repeat { Duration::ZERO } else { PATIENCE };
        match self.bind_within(patience, addresses, security) {
            Ok(bound) => Ok(bound),
            Err(BindError::HeldByNode(error)) => {
                self.waited_for = Some(addresses.map(String::from));
                Err(error)
            }
            Err(BindError::Other(error)) => {
                self.keep();
                Err(error)
            }
        }
    }

    /// Has `serve` serve the new ports, and closes those that `config` no longer has.
    pub(crate) fn switch(
        &mut self,
        config: &NodeConfig,
        Bound(listeners): Bound,
        serve: impl Fn(Role, Listener) -> anyhow::Result<Serving>,
    ) -> anyhow::Result<()> {
        let is_exchange = listeners.iter().flatten().any(Listener::is_from_another_node);
        let mut former = Vec::new();
        let wanted = ROLES.into_iter().zip(addresses(config)).zip(listeners);
        for (((role, address), listener), port) in wanted.zip(&mut self.current) {
            former.extend(port.take_if(|port| listener.is_some() || port.configured != address));
            if let Some(listener) = listener {
                listener.announce();
                *port = Some(Port { configured: address.into(), serving: serve(role, listener)? });
            }
        }
        if is_exchange {
            self.leaving.extend(former.into_iter().map(|port| port.serving.offered_until_closed()));
        }
        self.leaving.retain(Serving::is_open);
        Ok(())
    }

    fn bind_within(
        &self,
        patience: Duration,
        addresses: [&str; 3],
        security: &Security,
    ) -> Result<Bound, BindError> {
        let mut spare: Vec<&Serving> = self.leaving.iter().collect();
        let mut missing = Vec::new();
        for (at, (port, address)) in self.current.iter().zip(addresses).enumerate() {
            match port.as_ref().filter(|port| port.serving.is_open()) {
                Some(port) if port.configured == address => {
                    port.serving.withdraw_offer();
                    continue;
                }
                port => spare.extend(port.map(|port| &port.serving)),
            }
            if !address.is_empty() {
                missing.push((at, Endpoint::new(ROLES[at], address, security)?));
            }
        }
        let (mut listeners, deadline) = ([None, None, None], Instant::now() + patience);
        loop {
            let mut held = None;
            for (at, wanted) in &missing {
                if listeners[*at].is_none() {
                    match bind_one(wanted, &mut spare) {
                        Ok(listener) => listeners[*at] = Some(listener),
                        Err(error @ BindError::HeldByNode(_)) => held = Some(error),
                        Err(error) => return Err(error),
                    }
                }
            }
            let Some(error) = held else { return Ok(Bound(listeners)) };
            spare.iter().for_each(|port| port.offer());
            if Instant::now() >= deadline {
                return Err(error);
            }
            sleep(PAUSE);
        }
    }
}

/// `spare` holds the ports that this node is giving up. One that is in the way leaves that list.
fn bind_one(wanted: &Endpoint, spare: &mut Vec<&Serving>) -> Result<Listener, BindError> {
    let in_the_way = |port: &&Serving| port.is_open() && overlap(port.address(), wanted.address());
    match spare.iter().position(in_the_way) {
        Some(at) => wanted.take_from(spare.swap_remove(at)),
        None => wanted.bind(),
    }
}

fn overlap(a: SocketAddr, b: SocketAddr) -> bool {
    a.port() == b.port() && (a.ip() == b.ip() || a.ip().is_unspecified() || b.ip().is_unspecified())
}

/// One for each of [`ROLES`]; empty where there is no such listener.
fn addresses(config: &NodeConfig) -> [&str; 3] {
    [&config.listen, config.tls.as_ref().map_or("", |tls| &tls.listen), &config.peer_listen]
}
