//! The life of a node's process: start, serve, drain.

use std::pin::pin;

use super::{control, host::Host};
use crate::{Mode, Options, server};

/// Runs a node until SIGTERM or SIGINT, and then lets the requests under way finish.
pub fn run(options: Options) -> anyhow::Result<()> {
    #[cfg(target_os = "linux")]
    crate::body::huge_pages::turn_off();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(serve(options));
    // A name that is still being resolved must not keep the process alive.
    runtime.shutdown_background();
    outcome
}

async fn serve(options: Options) -> anyhow::Result<()> {
    let mut terminated = pin!(server::terminated()?);
    let host = match &options.mode {
        Mode::Alone(config) => {
            let host = Host::start(&options, (**config).clone(), None).await?;
            terminated.await;
            host
        }
        Mode::Cluster { name, coordinators } => {
            let (mut host, control) = tokio::select! {
                started = control::start(&options, name, coordinators) => started?,
                () = &mut terminated => return Ok(()),
            };
            tokio::select! {
                never = control.run(&mut host) => match never {},
                () = terminated => host,
            }
        }
    };
    tracing::info!("draining");
    host.drain().await;
    Ok(())
}
