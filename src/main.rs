//! Reads the command line and hands over.

mod logging;
mod reload;
#[cfg(all(target_env = "gnu", target_feature = "crt-static"))]
mod resolver;
mod servers;
#[cfg(test)]
mod tests;

use std::{env, io, process::ExitCode};

use clap::{Arg, CommandFactory, FromArgMatches, Parser};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A self-hosted image CDN that plans which version of each image sits on which cache node.
#[derive(Parser)]
#[command(
    name = "enroute",
    version,
    max_term_width = 110,
    after_help = "Start with:\n  enroute demo"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one, for the life of the process")]
enum Command {
    /// Run a cache node, in a cluster or alone
    #[command(
        after_help = "Examples:\n  enroute node --name edge-1 --coordinator 127.0.0.1:7420 --data-dir data/edge-1\n  \
        enroute node --origin https://images.example.com --listen 127.0.0.1:8080 --capacity 1GiB"
    )]
    Node(servers::NodeArgs),
    /// Run the coordinator, which plans the cluster
    #[command(
        after_help = "Example:\n  enroute coordinator --config enroute.toml --data-dir data/coordinator"
    )]
    Coordinator(servers::CoordinatorArgs),
    #[command(flatten)]
    Client(enroute_client::Command),
    /// Print completions for a shell
    #[command(after_help = "Example:\n  source <(enroute completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    enroute_node::enable_workers();
    #[cfg(all(target_env = "gnu", target_feature = "crt-static"))]
    #[allow(unsafe_code, reason = "glibc changes its sources without a lock")]
    // SAFETY: no other thread has started.
    unsafe {
        resolver::keep_to_built_in_sources();
    }
    enroute_client::exit_with_parent();
    let done = |()| ExitCode::SUCCESS;
    let result = match parse().command {
        Command::Node(args) => servers::node(args).map(done),
        Command::Coordinator(args) => servers::coordinator(args).map(done),
        Command::Client(command) => command.run(),
        Command::Completions { shell } => completions(shell).map(done),
    };
    result.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

/// An empty variable counts as unset, since Compose and Helm write one for a setting that is left out.
fn parse() -> Cli {
    let unless_empty = |arg: Arg| match arg.get_env().and_then(env::var_os) {
        Some(value) if value.is_empty() => arg.env(None),
        _ => arg,
    };
    let cli = Cli::command().mut_subcommands(|command| command.mut_args(unless_empty));
    Cli::from_arg_matches(&cli.get_matches()).unwrap_or_else(|error| error.exit())
}

fn completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // Through a buffer, since clap_complete panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "enroute", &mut script);
    Ok(io::Write::write_all(&mut io::stdout(), &script)?)
}
