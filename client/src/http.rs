//! A pooled HTTP client for talking to nodes as their clients do.

use std::time::Duration;

use anyhow::{Context, anyhow};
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

/// `address` as a URL without a trailing slash, whether or not it was one.
pub(crate) fn base_url(address: &str) -> String {
    let scheme = if address.contains("://") { "" } else { "http://" };
    format!("{scheme}{}", address.trim_end_matches('/'))
}
