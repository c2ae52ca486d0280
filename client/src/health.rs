//! `enroute health`: a health check for images that hold no curl.

use std::time::Duration;

use anyhow::{Context, ensure};
use http::HeaderMap;

use crate::{
    http::{Client, base_url},
    output::print,
};

const TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A plain HTTP URL
    url: String,
}

pub(crate) async fn run(Args { url }: Args) -> anyhow::Result<()> {
    let answer = Client::new(TIMEOUT).get(&base_url(&url), HeaderMap::new()).await;
    let status = answer.with_context(|| format!("cannot get {url}"))?.status;
    ensure!(status.is_success(), "{url} answered {status}");
    Ok(print(status)?)
}
