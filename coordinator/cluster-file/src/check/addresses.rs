//! Every address is `host:port`, and no two listeners share one.

use std::net::IpAddr;

use http::uri::Authority;

use crate::{
    DEFAULT_COORDINATOR,
    error::Fault,
    syntax::{File, Node, Text},
};

/// An address, on the machine that it is bound on.
struct Socket {
    machine: String,
    host: Host,
    port: u16,
    owner: String,
}

enum Host {
    Every,
    One(String),
}

pub(super) fn check(file: &File) -> Result<(), Fault> {
    let default = Text::new(0..0, DEFAULT_COORDINATOR.into());
    let coordinator = file.coordinator.listen.as_ref().unwrap_or(&default);
    let mut taken = vec![socket(coordinator, "", "the coordinator".into())?];
    for node in &file.node {
        let machine = machine(node)?;
        let addresses = [
            ("listen", node.listen.as_ref()),
            ("tls.listen", node.tls.as_ref().map(|tls| &tls.listen)),
            ("peer", node.peer.as_ref()),
            // One owner for both, since this is often `peer` again on every interface.
            ("peer", node.peer_listen.as_ref()),
        ];
        for (key, address) in addresses {
            let Some(address) = address else { continue };
            let socket = socket(address, &machine, format!("`{key}` of node {}", node.name))?;
            if let Some(other) = taken.iter().find(|other| other.clashes(&socket)) {
                let message =
                    format!("the address {address} is repeated: {} has it too", other.owner);
                return Err(Fault::at(address, message));
            }
            taken.push(socket);
        }
    }
    Ok(())
}

/// Nodes with the same `peer` host share a machine. Empty for the machine that loopback means.
fn machine(node: &Node) -> Result<String, Fault> {
    let Some(peer) = &node.peer else { return Ok(String::new()) };
    match socket(peer, "", String::new())?.host {
        Host::One(host) if is_loopback(&host) => Ok(String::new()),
        Host::One(host) => Ok(host),
        Host::Every => Err(Fault::at(
            peer,
            format!(
                "other nodes cannot connect to {peer}: put this node's own host in `peer`, and {peer} in `peer_listen`"
            ),
        )),
    }
}

/// `text`, if it is `host:port`.
pub fn parse_address(text: &str) -> Result<String, String> {
    host_and_port(text).map(|_| text.into())
}

fn host_and_port(text: &str) -> Result<(String, u16), String> {
    let authority =
        text.parse::<Authority>().ok().filter(|a| !a.host().is_empty() && !text.contains('@'));
    authority
        .and_then(|a| Some((a.host().to_lowercase(), a.port_u16()?)))
        .ok_or_else(|| format!("{text:?} is not an address; write it like \"127.0.0.1:8080\""))
}

fn socket(address: &Text, machine: &str, owner: String) -> Result<Socket, Fault> {
    let (host, port) = host_and_port(address.get_ref()).map_err(|why| Fault::at(address, why))?;
    let host = match host.as_str() {
        "0.0.0.0" | "[::]" => Host::Every,
        "localhost" => Host::One("127.0.0.1".into()),
        _ => Host::One(host),
    };
    Ok(Socket { machine: machine.into(), host, port, owner })
}

pub(crate) fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
}

impl Socket {
    fn clashes(&self, other: &Self) -> bool {
        let overlap = match (&self.host, &other.host) {
            (Host::One(a), Host::One(b)) => {
                a == b && (self.machine == other.machine || !is_loopback(a))
            }
            _ => self.machine == other.machine,
        };
        overlap && self.port == other.port && self.port != 0 && self.owner != other.owner
    }
}
