//! The flags of `enroute node` and `enroute coordinator`.

use std::path::PathBuf;

use anyhow::{Context, bail};
use enroute_client::ServerSecurityArgs;
use enroute_cluster_file::{
    ClusterFile, DEFAULT_COORDINATOR, DEFAULT_FILE, parse_address, parse_size,
};
use enroute_node::Mode;
use enroute_proto::NodeConfig;
use tracing::warn;

use crate::{logging::LogArgs, reload};

const LONE_NAME: &str = "enroute";
const LONE_LISTEN: &str = "127.0.0.1:8080";

#[derive(Debug, clap::Args)]
pub(crate) struct NodeArgs {
    /// This node's name in the cluster file, and in Cache-Status
    #[arg(long, env = "ENROUTE_NAME")]
    name: Option<String>,
    /// host:port or a URL; several, with commas, for high availability
    #[arg(long, env = "ENROUTE_COORDINATOR", value_name = "ADDR", value_delimiter = ',', default_value = DEFAULT_COORDINATOR)]
    coordinator: Vec<String>,
    /// Where to keep the last plan and the disk tier, so that they outlive a restart
    #[arg(long, env = "ENROUTE_DATA_DIR", value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// Threads that serve requests [default: one for each core]
    #[arg(long, env = "ENROUTE_THREADS", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    #[command(flatten)]
    alone: AloneArgs,
    #[command(flatten)]
    security: ServerSecurityArgs,
    #[command(flatten)]
    log: LogArgs,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Running alone")]
struct AloneArgs {
    /// Cache this server, with the default versions and no coordinator
    #[arg(long, env = "ENROUTE_ORIGIN", value_name = "URL", conflicts_with = "config")]
    origin: Option<String>,
    /// Take all settings from a cluster file, with no coordinator; it is read again when it changes
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where to listen for clients [default: 127.0.0.1:8080]
    #[arg(long, env = "ENROUTE_LISTEN", value_name = "ADDR", value_parser = parse_address)]
    listen: Option<String>,
    /// Memory for copies [default: 256MiB, or less under a memory limit]
    #[arg(long, env = "ENROUTE_CAPACITY", value_name = "SIZE", value_parser = parse_size)]
    capacity: Option<u64>,
    /// Where to serve /metrics, /healthz and /readyz
    #[arg(long, env = "ENROUTE_PEER", value_name = "ADDR", value_parser = parse_address)]
    peer: Option<String>,
}

#[derive(Debug, clap::Args)]
pub(crate) struct CoordinatorArgs {
    /// The cluster file; it is read again when it changes
    #[arg(long, env = "ENROUTE_CONFIG", value_name = "FILE", default_value = DEFAULT_FILE)]
    config: PathBuf,
    /// Where to keep the epoch, the update log and demand, so that they outlive a restart
    #[arg(long, env = "ENROUTE_DATA_DIR", value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// Where to listen, in place of the file's address
    #[arg(long, env = "ENROUTE_LISTEN", value_name = "ADDR", value_parser = parse_address)]
    listen: Option<String>,
    #[command(flatten)]
    security: ServerSecurityArgs,
    #[command(flatten)]
    log: LogArgs,
}

pub(crate) fn node(args: NodeArgs) -> anyhow::Result<()> {
    reload::survive_signals()?;
    args.log.start();
    let mode = match (args.alone.config(args.name.as_deref())?, args.name.clone()) {
        (Some(config), _) => Mode::Alone(Box::new(config)),
        (None, Some(name)) => Mode::Cluster { name, coordinators: args.coordinator },
        (None, None) => bail!("give --name to join a cluster, or --origin URL to run alone"),
    };
    let options = enroute_node::Options {
        mode,
        data_dir: args.data_dir,
        threads: args.threads.map(usize::from),
        security: args.security.load()?,
    };
    let (Mode::Alone(first), Some(path)) = (&options.mode, args.alone.config.clone()) else {
        return enroute_node::run(options);
    };
    let configure = move |file| Ok(args.alone.applied_to(file, args.name.as_deref())?.0);
    let configs = reload::follow(&path, (**first).clone(), configure)?;
    enroute_node::run_following(options, configs)
}

pub(crate) fn coordinator(args: CoordinatorArgs) -> anyhow::Result<()> {
    reload::survive_signals()?;
    args.log.start();
    // The coordinator reads the file itself, and says what is wrong with one that does not load.
    for warning in ClusterFile::load(&args.config).iter().flat_map(ClusterFile::warnings) {
        warn!("{warning}");
    }
    let options = enroute_coordinator::Options {
        config: args.config,
        data_dir: args.data_dir,
        listen: args.listen,
        security: args.security.load()?,
    };
    tokio::runtime::Runtime::new()?.block_on(enroute_coordinator::run(options))
}

impl AloneArgs {
    /// `None` for a node of a cluster.
    fn config(&self, name: Option<&str>) -> anyhow::Result<Option<NodeConfig>> {
        let file = match (&self.origin, &self.config) {
            (Some(origin), _) => {
                ClusterFile::alone(name.unwrap_or(LONE_NAME), origin, LONE_LISTEN)?
            }
            (None, Some(path)) => ClusterFile::load(path)?,
            (None, None)
                if self.listen.is_some() || self.capacity.is_some() || self.peer.is_some() =>
            {
                bail!(
                    "--listen, --capacity and --peer go with --origin or --config; a node of a cluster takes them from the cluster file"
                )
            }
            (None, None) => return Ok(None),
        };
        let (config, warnings) = self.applied_to(file, name)?;
        warnings.iter().for_each(|warning| warn!("{warning}"));
        Ok(Some(config))
    }

    /// The named node's part of `file`, with the flags in place of its keys; and any warnings.
    fn applied_to(
        &self,
        mut file: ClusterFile,
        name: Option<&str>,
    ) -> anyhow::Result<(NodeConfig, Vec<String>)> {
        let index = name.map_or((file.nodes.len() == 1).then_some(0), |name| file.node_index(name));
        let index = index.with_context(|| {
            let names: Vec<_> = file.nodes.iter().map(|node| node.name.as_str()).collect();
            let path = self.config.clone().unwrap_or_default();
            format!("--name must be one of the nodes in {}: {}", path.display(), names.join(", "))
        })?;
        let node = &mut file.nodes[index];
        node.capacity = self.capacity.unwrap_or(node.capacity);
        node.capacity_given |= self.capacity.is_some();
        let config = file.alone_config(index);
        let config = NodeConfig {
            listen: self.listen.clone().unwrap_or(config.listen),
            peer_listen: self.peer.clone().unwrap_or(config.peer_listen),
            ..config
        };
        Ok((config, file.warnings()))
    }
}
