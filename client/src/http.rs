//! A pooled HTTP client for talking to nodes as their clients do.

use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use bytes::Bytes;
use http::{HeaderMap, Request, StatusCode};
use http_body_util::{BodyExt, Empty};
use hyper_util::{
    client::legacy::{self, connect::HttpConnector},
    rt::TokioExecutor,
};

#[derive(Clone)]
pub(crate) struct Client {
    pool: legacy::Client<HttpConnector, Empty<Bytes>>,
    timeout: Duration,
}

/// A response that has been read to its end.
pub(crate) struct Answer {
    pub(crate) status: StatusCode,
    pub(crate) headers: HeaderMap,
    pub(crate) bytes: u64,
}

impl Client {
    pub(crate) fn new(timeout: Duration) -> Self {
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        Self { pool: legacy::Client::builder(TokioExecutor::new()).build(connector), timeout }
    }

    pub(crate) async fn get(&self, url: &str, headers: HeaderMap) -> anyhow::Result<Answer> {
        let mut request = Request::get(url).body(Empty::new()).context("not a URL")?;
        *request.headers_mut() = headers;
        let exchange = async {
            let (head, mut body) = self.pool.request(request).await?.into_parts();
            let mut bytes = 0;
            while let Some(frame) = body.frame().await {
                bytes += frame?.data_ref().map_or(0, Bytes::len) as u64;
            }
            Ok(Answer { status: head.status, headers: head.headers, bytes })
        };
        let late = |_| anyhow!("no whole answer within {:?}", self.timeout);
        tokio::time::timeout(self.timeout, exchange).await.map_err(late)?
    }
}

/// `address` as a URL that [`Client`] can get, without a trailing slash, whether or not it was one.
pub(crate) fn plain_url(address: &str) -> anyhow::Result<String> {
    let (scheme, rest) = address.split_once("://").unwrap_or(("http", address));
    ensure!(scheme == "http", "this command speaks plain HTTP, which {address} is not");
    // The resolver would take a bare port for an IP address.
    let host = rest.split('/').next().unwrap_or_default().trim_start_matches(':');
    ensure!(
        host.parse::<u32>().is_err(),
        "{address} names no host; write it like 127.0.0.1:{host}"
    );
    Ok(format!("http://{}", rest.trim_end_matches('/')))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_host_in_plain_http_makes_a_url() {
        assert_eq!(plain_url("edge:80/").unwrap(), "http://edge:80");
        for address in ["https://edge", "7420/readyz", ":8080"] {
            assert!(plain_url(address).is_err(), "{address}");
        }
    }
}
