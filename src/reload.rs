//! The signals that tell a server to reload, and a lone node's following of its file.

use std::{io, path::Path, thread};

use enroute_cluster_file::{ClusterFile, Watcher};
use enroute_proto::NodeConfig;
use tokio::{
    runtime::{Builder, Runtime},
    signal::unix::{SignalKind, signal},
    sync::watch,
    time::sleep,
};
use tracing::error;

/// From here on, SIGHUP and SIGUSR1 do not end the process, whether or not anything heeds them.
pub(crate) fn survive_signals() -> io::Result<()> {
    // Tokio never removes a handler that it has installed.
    runtime()?.block_on(async {
        let kinds = [SignalKind::hangup(), SignalKind::user_defined1()];
        kinds.into_iter().try_for_each(|kind| signal(kind).map(drop))
    })
}

/// Gives what `configure` makes of the file at `path`, whenever that differs from `first` or from
/// the last. SIGHUP gives it in any case, since a port or a certificate may have been mended.
pub(crate) fn follow(
    path: &Path,
    first: NodeConfig,
    configure: impl Fn(ClusterFile) -> anyhow::Result<NodeConfig> + Send + 'static,
) -> io::Result<watch::Receiver<NodeConfig>> {
    let (mut watcher, (configs, receiver), runtime) =
        (Watcher::new(path), watch::channel(first), runtime()?);
    let mut hangup = runtime.block_on(async { signal(SignalKind::hangup()) })?;
    let following = async move {
        loop {
            let (parsed, is_told) = tokio::select! {
                () = sleep(Watcher::INTERVAL) => (watcher.look(), false),
                Some(()) = hangup.recv() => (watcher.reload(), true),
            };
            match parsed.map(|parsed| configure(parsed?)) {
                Some(Err(error)) => {
                    error!(%error, "the cluster file is refused; the last good one stays")
                }
                Some(Ok(config)) if is_told || config != *configs.borrow() => {
                    drop(configs.send_replace(config))
                }
                None if is_told => configs.send_modify(|_| {}),
                _ => {}
            }
        }
    };
    // A thread of its own, since reading a file can block.
    thread::Builder::new().name("reload".into()).spawn(move || runtime.block_on(following))?;
    Ok(receiver)
}

fn runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}
