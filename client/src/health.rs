//! `enroute health`: a health check for images that hold no curl.

use std::time::Duration;

use anyhow::{anyhow, ensure};
use http::HeaderMap;

use crate::{
    http::{Client, plain_url},
    output::print,
};

const TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A plain HTTP URL
    url: String,
}

pub(crate) async fn run(Args { url }: Args) -> anyhow::Result<()> {
    let url = plain_url(&url)?;
    let answer = Client::new(TIMEOUT).get(&url, HeaderMap::new()).await;
    let status =
        answer.map_err(|error| anyhow!("cannot get {url}: {}", error.root_cause()))?.status;
    ensure!(status.is_success(), "{url} answered {status}");
    Ok(print(status)?)
}
