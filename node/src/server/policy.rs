//! The server's part of the configuration: limits, trusted proxies, certificate and access log.

use std::{
    sync::{Arc, Once},
    time::Duration,
};

use anyhow::{Context, anyhow};
use enroute_proto::NodeConfig;

use super::{FILES, certificate::Certificate};
use crate::{caching::Network, observe::AccessLog};

#[derive(Default)]
pub(crate) struct Policy {
    pub(super) header_bytes: usize,
    /// For clients, and as many again for other nodes.
    pub(super) connections: usize,
    pub(super) header_timeout: Duration,
    pub(super) client_timeout: Duration,
    pub(super) drain_timeout: Duration,
    pub(super) trusted_proxies: Vec<Network>,
    pub(super) certificate: Option<Certificate>,
    pub(super) log: Option<Arc<AccessLog>>,
}

impl Policy {
    pub(crate) fn new(config: &NodeConfig) -> anyhow::Result<Self> {
        let limits = config.limits.context("the configuration has no limits")?;
        let proxies = config.trusted_proxies.iter().map(|network| network.parse());
        let log = config.access_log.as_ref().map(|log| AccessLog::open(log, &config.name));
        Ok(Self {
            header_bytes: limits.header_bytes.min(u64::from(u32::MAX / 2)) as usize,
            connections: affordable(limits.connections) as usize,
            header_timeout: Duration::from_millis(limits.header_timeout_ms),
            client_timeout: Duration::from_millis(limits.client_timeout_ms),
            drain_timeout: Duration::from_millis(limits.drain_timeout_ms),
            trusted_proxies: proxies.collect::<Result<_, String>>().map_err(|e| anyhow!(e))?,
            certificate: config.tls.as_ref().map(Certificate::load).transpose()?,
            log: log.transpose()?,
        })
    }
}

fn affordable(connections: u64) -> u64 {
    let (files, most) = (FILES.limit, FILES.connections as u64);
    if most < connections {
        static SAID: Once = Once::new();
        SAID.call_once(|| {
            tracing::info!("the system allows {files} open files, so `connections` is {most}");
        });
    }
    connections.min(most)
}
