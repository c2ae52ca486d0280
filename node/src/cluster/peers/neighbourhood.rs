//! The nodes and origins that the configuration lets this node contact.

use std::{collections::HashMap, sync::Arc, time::Instant};

use anyhow::{Context, anyhow, ensure};
use bytes::Bytes;
use enroute_proto::{Deliver, Delivered, LinkTime, NodeConfig, Security};
use http::{Request, Response};
use http_body_util::{BodyExt, Limited};
use prost::Message;

use super::{
    link::Link,
    peer::{Life, Peer},
    wire,
};
use crate::{
    body::Body,
    cluster::position::Position,
    failure::Failure,
    transport::{Client, UpstreamError},
};

/// The longest account of an update's way through a subtree.
const DELIVERED_BYTES: usize = 4 << 20;
const FORMER_ORIGINS: usize = 256;

/// Replaced as a whole when the configuration changes.
pub(in crate::cluster) struct Neighbourhood {
    pub(super) config: NodeConfig,
    /// Parent first, without those whose address is not known yet.
    pub(super) ancestors: Vec<Arc<Peer>>,
    /// Descendants and sideways neighbours.
    neighbours: HashMap<String, Arc<Peer>>,
    /// Those of `config` first. The others are former ones, for requests that began under them.
    origins: Vec<(enroute_proto::Origin, Origin)>,
}

/// An origin, as this node reaches it when it asks no other node.
#[derive(Clone)]
pub(super) struct Origin {
    upstream: Client,
    link: Arc<Link>,
}

impl Neighbourhood {
    /// What has not changed since `former` keeps its connections, health and measurements.
    pub(in crate::cluster) fn new(
        config: &NodeConfig,
        security: &Security,
        former: Option<&Self>,
    ) -> anyhow::Result<Self> {
        let former_origins = former.map_or(&[][..], |former| &former.origins);
        let former = former.filter(|former| {
            (former.config.limits, former.config.delay_links) == (config.limits, config.delay_links)
        });
        let same_above = former.filter(|former| former.config.ancestors == config.ancestors);
        let has_address = |given: &&enroute_proto::Peer| !given.address.is_empty();
        let peer = |given: &enroute_proto::Peer| {
            Peer::new(given, config, security).with_context(|| format!("node `{}`", given.name))
        };
        let ancestors = match same_above {
            Some(former) => former.ancestors.clone(),
            None => {
                config.ancestors.iter().filter(has_address).map(peer).collect::<Result<_, _>>()?
            }
        };
        let mut neighbours = HashMap::new();
        // Of two links to one node, the first is the sideways one.
        for given in config.neighbours.iter().filter(has_address) {
            if !neighbours.contains_key(&given.name) {
                let known = former.and_then(|former| former.unchanged_neighbour(given));
                neighbours.insert(given.name.clone(), known.map_or_else(|| peer(given), Ok)?);
            }
        }
        let same_origins = same_above.filter(|former| {
            former.config.origins == config.origins
                && former.config.origin_link == config.origin_link
        });
        let origins = match same_origins {
            Some(former) => former.origins.clone(),
            None => {
                let left = former_origins.iter().filter(|(it, _)| !config.origins.contains(it));
                origins(config)?.into_iter().chain(left.take(FORMER_ORIGINS).cloned()).collect()
            }
        };
        Ok(Self { config: config.clone(), ancestors, neighbours, origins })
    }

    fn unchanged_neighbour(&self, given: &enroute_proto::Peer) -> Option<Arc<Peer>> {
        let before = self.config.neighbours.iter().find(|peer| peer.name == given.name)?;
        self.neighbours.get(&given.name).filter(|_| before == given).cloned()
    }

    pub(super) fn depth(&self) -> usize {
        self.config.ancestors.len()
    }

    /// The node of that name, unless it is unknown or down.
    pub(super) fn live(&self, name: &str) -> Option<&Arc<Peer>> {
        let above = || self.ancestors.iter().find(|peer| peer.name == name);
        self.neighbours.get(name).or_else(above).filter(|peer| peer.is_up())
    }

    /// The very origin that a request's key was made from, even if a reload has replaced it since.
    pub(super) fn origin(&self, wanted: &enroute_proto::Origin) -> Result<&Origin, Failure> {
        let found = self.origins.iter().find(|(config, _)| config == wanted);
        found.map(|(_, origin)| origin).ok_or(Failure::NoOrigin)
    }

    pub(in crate::cluster) fn ancestors_down(&self) -> usize {
        self.depth() - self.ancestors.iter().filter(|peer| peer.is_up()).count()
    }

    /// Of the link to the parent or the origin.
    pub(in crate::cluster) fn uplink_bytes_per_second(&self) -> Option<f64> {
        self.uplink()?.1.bytes_per_second()
    }

    pub(in crate::cluster) fn is_uplink_bandwidth_configured(&self) -> bool {
        self.uplink().is_some_and(|(_, link)| link.configured.bytes_per_second.is_some())
    }

    pub(in crate::cluster) fn link_times(&self) -> Vec<LinkTime> {
        self.uplink().and_then(|(peer, link)| link.report(peer)).into_iter().collect()
    }

    fn uplink(&self) -> Option<(&str, &Link)> {
        match self.config.ancestors.first() {
            Some(parent) => self.live(&parent.name).map(|peer| (&*peer.name, &*peer.link)),
            None => Some(("", &self.origins.first()?.1.link)),
        }
    }

    /// Has the node `to` fetch a new revision from above, and hand it on down its branches.
    pub(in crate::cluster) async fn deliver(
        &self,
        to: &str,
        deliver: &Deliver,
        position: Position,
    ) -> anyhow::Result<Delivered> {
        // Even one that was down a moment ago: the plan has it alive, and updates are rare.
        let peer = self.neighbours.get(to).context("its address is not known")?;
        ensure!(peer.is_up() || peer.life().await == Life::Alive, "it is down");
        let body = Body::from(Bytes::from(deliver.encode_to_vec()));
        let mut request = Request::post(format!("{}{}", wire::DELIVER, self.depth())).body(body)?;
        wire::put_position(request.headers_mut(), position);
        let (response, _) = peer.send(request).await?;
        let body = Limited::new(response.into_body(), DELIVERED_BYTES).collect().await;
        Ok(Delivered::decode(body.map_err(|error| anyhow!(error))?.to_bytes())?)
    }
}

fn origins(config: &NodeConfig) -> anyhow::Result<Vec<(enroute_proto::Origin, Origin)>> {
    let link = Link::new(link_to_origin(config), config.delay_links);
    let origin = |origin: &enroute_proto::Origin| {
        let upstream = Client::origin(origin, &config.limits.unwrap_or_default())?;
        Ok((origin.clone(), Origin { upstream, link: Arc::clone(&link) }))
    };
    config.origins.iter().map(origin).collect()
}

/// Going round every ancestor is as far as going through them.
fn link_to_origin(config: &NodeConfig) -> enroute_proto::Link {
    let to_top = config.ancestors.last().and_then(|top| top.link);
    let links = || [to_top, config.origin_link].into_iter().flatten();
    enroute_proto::Link {
        latency_ms: links().filter_map(|link| link.latency_ms).reduce(|a, b| a + b),
        bytes_per_second: links().filter_map(|link| link.bytes_per_second).reduce(f64::min),
    }
}

impl Origin {
    pub(super) async fn send(
        &self,
        request: Request<Body>,
    ) -> Result<Response<Body>, UpstreamError> {
        let (is_read, sent) = (request.method().is_safe(), Instant::now());
        let response = self.link.carry(self.upstream.send(request)).await?;
        if is_read {
            self.link.took(sent.elapsed());
        }
        Ok(response)
    }
}
