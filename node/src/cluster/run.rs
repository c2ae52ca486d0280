//! The life of a node's process: start, serve, drain.

use std::{convert::Infallible, future::pending, io};

use enroute_proto::NodeConfig;
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::watch,
};

use super::{control, host::Host};
use crate::{Mode, Options, observe::AccessLog, server};

/// Runs a node until SIGTERM or SIGINT, and then lets the requests under way finish. SIGHUP and
/// SIGUSR1 reopen its access log.
pub fn run(options: Options) -> anyhow::Result<()> {
    start(options, None)
}

/// As [`run`]. A node that runs alone also changes to each configuration that is sent to `configs`,
/// unless that cannot be used.
pub fn run_following(options: Options, configs: watch::Receiver<NodeConfig>) -> anyhow::Result<()> {
    start(options, Some(configs))
}

fn start(options: Options, configs: Option<watch::Receiver<NodeConfig>>) -> anyhow::Result<()> {
    #[cfg(target_os = "linux")]
    crate::body::huge_pages::turn_off();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(serve(options, configs));
    // A name that is still being resolved must not keep the process alive.
    runtime.shutdown_background();
    outcome
}

async fn serve(
    options: Options,
    configs: Option<watch::Receiver<NodeConfig>>,
) -> anyhow::Result<()> {
    let terminated = server::terminated()?;
    tokio::spawn(reopen_log_when_told()?);
    let mut host = None;
    match &options.mode {
        Mode::Alone(config) => {
            let host = host.insert(Host::start(&options, (**config).clone(), None, false).await?);
            tokio::select! {
                never = follow(configs, host) => match never {},
                () = terminated => {}
            }
        }
        Mode::Cluster { name, coordinators } => tokio::select! {
            Err(error) = control::run(&options, name, coordinators, &mut host) => return Err(error),
            () = terminated => {}
        },
    }
    if let Some(host) = host {
        tracing::info!("draining");
        host.drain().await;
    }
    Ok(())
}

async fn follow(mut configs: Option<watch::Receiver<NodeConfig>>, host: &mut Host) -> Infallible {
    while let Some(configs) = &mut configs
        && configs.changed().await.is_ok()
    {
        let config = configs.borrow_and_update().clone();
        match host.configure(&config) {
            Ok(()) => tracing::info!("reloaded the cluster file"),
            Err(error) => {
                let error = format!("{error:#}");
                tracing::error!(error, "the cluster file cannot be used; the last good one stays");
            }
        }
    }
    pending().await
}

fn reopen_log_when_told() -> io::Result<impl Future<Output = ()>> {
    let mut hangup = signal(SignalKind::hangup())?;
    let mut user = signal(SignalKind::user_defined1())?;
    Ok(async move {
        loop {
            tokio::select! {
                Some(()) = hangup.recv() => AccessLog::reopen(),
                Some(()) = user.recv() => AccessLog::reopen(),
                else => return,
            }
        }
    })
}
