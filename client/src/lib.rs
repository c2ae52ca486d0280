//! The commands that a person runs.

mod admin;
mod check;
mod demo;
mod drive;
mod experiment;
mod health;
mod http;
mod init;
mod input;
mod origin;
mod output;
mod security;
mod signal;
mod solve;
mod topology;

use std::process::ExitCode;

pub use demo::exit_with_parent;
pub use security::{SecurityArgs, ServerSecurityArgs};

const EXIT_CODES: &str = "It exits with 0 when no node serves the old bytes any more, and with 3 when the\nupdate is logged but some nodes were not reached.";
const LONE_PURGE: &str = "A node that runs alone has no coordinator. Send it PURGE, with the token that it was given:\n  \
    curl -X PURGE -H \"Authorization: Bearer $ENROUTE_TOKEN\" http://127.0.0.1:8080/a.jpg";

/// Every command but the two servers.
#[derive(Debug, clap::Subcommand)]
#[allow(private_interfaces, reason = "only clap builds these")]
#[allow(clippy::large_enum_variant, reason = "there is one, for the life of the process")]
#[non_exhaustive]
pub enum Command {
    /// Run a whole cluster on this machine, and see what planning does for it
    #[command(after_help = "Example:\n  enroute demo --images ~/Pictures")]
    Demo(demo::Args),
    /// Write a commented cluster file for an origin
    #[command(after_help = "Example:\n  enroute init --origin https://images.example.com")]
    Init(init::Args),
    /// Validate a cluster file
    #[command(after_help = "Example:\n  enroute check enroute.toml")]
    Check(check::Args),
    /// Show the nodes, the plan and the QoS rules
    #[command(after_help = "Example:\n  enroute status --coordinator 127.0.0.1:7420")]
    Status(admin::status::Args),
    /// Show where an object's versions sit, and why
    #[command(after_help = "Example:\n  enroute explain /photos/1.jpg")]
    Explain(admin::explain::Args),
    /// Plan now, and wait until the nodes hold the plan's copies
    #[command(after_help = "Example:\n  enroute replan --json")]
    Replan(admin::replan::Args),
    /// Send an object's new revision down its update tree
    #[command(after_help = format!("Example:\n  enroute update /photos/1.jpg\n\n{EXIT_CODES}"))]
    Update(admin::update::UpdateArgs),
    /// Remove every version of some objects from every node
    #[command(after_help = format!("Examples:\n  enroute purge /photos/1.jpg /photos/2.jpg\n  enroute purge - < changed.txt\n  enroute purge --prefix /products/\n\n{EXIT_CODES}\n\n{LONE_PURGE}"))]
    Purge(admin::purge::Args),
    /// Send generated or replayed traffic, and report its latency
    #[command(
        after_help = "Example:\n  enroute drive --pattern '/photos/{i}.jpg' --objects 48 --versions small=3,large=1\n\n\
        It exits with 1 if a request failed."
    )]
    Drive(drive::Args),
    /// Solve one placement problem from a JSON file
    #[command(after_help = "Example:\n  enroute solve problem.json --json")]
    Solve(solve::Args),
    Simulate(enroute_simulator::simulate::Args),
    Workload(enroute_simulator::workload::Args),
    /// Turn a map of a real network into a cluster file
    #[command(
        after_help = "Example:\n  enroute topology Geant2012.graphml --origin NL > geant.toml"
    )]
    Topology(topology::Args),
    /// Repeat a paper's experiment, and set the outcome beside its claims
    #[command(after_help = "Example:\n  enroute experiment hung-chen --json")]
    Experiment(experiment::Args),
    /// Serve a directory, or generated pictures, as an origin to try things on
    #[command(
        after_help = "Example:\n  enroute origin --images ~/Pictures --listen 127.0.0.1:9000"
    )]
    Origin(origin::Args),
    /// Exit with 0 if a URL answers with success, for containers' health checks
    #[command(after_help = "Example:\n  enroute health http://127.0.0.1:7420/readyz")]
    Health(health::Args),
}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        match self {
            Self::Demo(args) => block_on(demo::run(args))?,
            Self::Init(args) => init::run(args)?,
            Self::Check(args) => check::run(args)?,
            Self::Status(args) => block_on(admin::status::run(args))?,
            Self::Explain(args) => block_on(admin::explain::run(args))?,
            Self::Replan(args) => block_on(admin::replan::run(args))?,
            Self::Update(args) => return block_on(admin::update::update(args)),
            Self::Purge(args) => return block_on(admin::purge::run(args)),
            Self::Drive(args) => return block_on(drive::run(args)),
            Self::Solve(args) => solve::run(args)?,
            Self::Simulate(args) => enroute_simulator::simulate::run(args)?,
            Self::Workload(args) => enroute_simulator::workload::run(args)?,
            Self::Topology(args) => topology::run(args)?,
            Self::Experiment(args) => experiment::run(args)?,
            Self::Origin(args) => block_on(origin::run(args))?,
            Self::Health(args) => block_on(health::run(args))?,
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn block_on<T>(command: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(command)
}
