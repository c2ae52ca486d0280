//! The life of a node's process: start, serve, drain.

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
    let terminated = server::terminated()?;
    let mut host = None;
    match &options.mode {
        Mode::Alone(config) => {
            host = Some(Host::start(&options, (**config).clone(), None, false).await?);
            terminated.await;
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
