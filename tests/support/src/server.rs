//! Questions for a process that listens.

use std::net::SocketAddr;

use crate::{Answer, Call, Process, TOKEN, get, request, until};

/// A node or coordinator that listens.
pub struct Server {
    pub process: Process,
    pub address: SocketAddr,
}

impl Server {
    /// Waits until `process` says where it listens.
    pub async fn ready(process: Process) -> Self {
        let address = announced_address(&process, "listening on ").await;
        Self { process, address }
    }

    /// A node's address for other nodes, `/metrics` and `/healthz`.
    pub async fn peer(&self) -> SocketAddr {
        announced_address(&self.process, "peer on ").await
    }

    pub fn url(&self, target: &str) -> String {
        format!("http://{}{target}", self.address)
    }

    pub async fn get(&self, target: &str) -> Answer {
        get(&self.url(target)).await
    }

    /// A `PURGE` that carries [`TOKEN`].
    pub fn purge(&self, target: &str) -> Call {
        request("PURGE", &self.url(target)).header("authorization", &format!("Bearer {TOKEN}"))
    }

    /// A node's `/metrics`.
    pub async fn metrics(&self) -> String {
        get(&format!("http://{}/metrics", self.peer().await)).await.ok().text()
    }

    /// One of a node's metrics, by its name and labels as `/metrics` spells them.
    pub async fn metric(&self, series: &str) -> f64 {
        let page = self.metrics().await;
        let value = page.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value.unwrap_or_else(|| panic!("no {series} in {page}")).parse().unwrap()
    }

    /// Waits until a [`Self::metric`] has this value.
    pub async fn reaches(&self, series: &str, value: f64) {
        until(&format!("{series} is {value}"), async || self.metric(series).await == value).await;
    }
}

async fn announced_address(process: &Process, prefix: &str) -> SocketAddr {
    let line = process.announced(prefix).await;
    let url = line.split_whitespace().next().unwrap_or_default();
    let address = url.rsplit("://").next().unwrap_or_default().trim_end_matches('/');
    address.parse().unwrap_or_else(|e| panic!("{e} in {line:?}"))
}
