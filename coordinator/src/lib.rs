//! The coordinator: membership, the planning loop, the update log, the API and the dashboard.
//!
//! A process serves its port for as long as it runs, and leads for one term at a time. Each row uses
//! only the rows below it:
//!
//! | Modules | Job |
//! |---|---|
//! | `server` | the port: gRPC, the HTTP API, the dashboard |
//! | `term` | wins the lead, and puts the parts below together for as long as it lasts |
//! | `view` | tells people about all of it |
//! | `stream`, `updates` | the nodes' control streams; purges and updates |
//! | `planning`, `changes` | demand and rounds; what clients have changed |
//! | `members`, `log` | what is known of each node; the update log |
//! | `tenure`, `config`, `store`, `names`, `removals` | the term's name; the cluster file; durable state |
//! | `refusal` | why a call fails |

mod changes;
mod config;
mod log;
mod members;
mod names;
mod planning;
mod refusal;
mod removals;
mod server;
mod store;
mod stream;
mod tenure;
mod term;
mod updates;
mod view;

use std::{io::Write, path::PathBuf, sync::Arc};

use anyhow::{Context, Result};
use enroute_cluster_file::ClusterFile;
use enroute_proto::Security;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tracing::warn;

use config::Config;
use server::Server;
use store::{Backend, Election};
use term::Leadership;

#[derive(Debug)]
pub struct Options {
    /// The cluster file.
    pub config: PathBuf,
    /// Where state outlives a restart, unless the cluster file names etcd.
    pub data_dir: Option<PathBuf>,
    /// In place of the cluster file's address.
    pub listen: Option<String>,
    pub security: Security,
}

/// Runs a coordinator until SIGTERM or Ctrl-C.
pub async fn run(options: Options) -> Result<()> {
    let stop = CancellationToken::new();
    let config = Arc::new(Config::load(&options.config)?);
    let signals = obey_signals(Arc::clone(&config), stop.clone())?;
    let file = config.current();
    let listen = options.listen.as_ref().unwrap_or(&file.coordinator.listen);
    let server = Server::bind(listen, options.security.clone()).await?;
    let url = server.url()?;
    let backend = backend(&options, &file, &url)?;
    let leadership = Leadership::new(Arc::clone(&config));

    let serve = async {
        // With etcd, the turn to lead may never come.
        if file.coordinator.etcd.is_empty() {
            leadership.begun().await;
        }
        let _ = writeln!(std::io::stdout(), "listening on {url}");
        server.serve(leadership.clone()).await
    };
    tokio::select! {
        ended = leadership.pursue(&backend, &stop) => ended,
        failed = serve => failed.context("cannot serve"),
        never = config.follow() => match never {},
        never = signals => match never {},
    }
}

fn backend(options: &Options, file: &ClusterFile, url: &str) -> Result<Backend> {
    let settings = &file.coordinator;
    if !settings.etcd.is_empty() {
        let tls = options.security.tls.as_ref();
        let election = Election::new(&settings.etcd, &settings.etcd_prefix, url.into(), tls)?;
        return Ok(Backend::Etcd(election));
    }
    if options.data_dir.is_none() {
        warn!("without --data-dir, a restart of the coordinator empties every node's cache");
    }
    Ok(options.data_dir.clone().map_or(Backend::Memory, Backend::Directory))
}

/// Takes the signals over at once, and acts on them while the future is polled.
fn obey_signals(
    config: Arc<Config>,
    stop: CancellationToken,
) -> Result<impl Future<Output = std::convert::Infallible>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    Ok(async move {
        loop {
            tokio::select! {
                _ = terminate.recv() => stop.cancel(),
                _ = interrupt.recv() => stop.cancel(),
                _ = hangup.recv() => config.reload().await,
            }
        }
    })
}
