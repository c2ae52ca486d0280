//! The servers' logs, on standard error.

use std::io::{self, IsTerminal};

use tracing::Level;
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Logging")]
pub(crate) struct LogArgs {
    /// The least severe messages to log: error, warn, info, debug or trace
    #[arg(long, env = "ENROUTE_LOG", value_name = "LEVEL", default_value = "info")]
    log_level: Level,
    /// The form of each line
    #[arg(long, env = "ENROUTE_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: Format,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

impl LogArgs {
    pub(crate) fn start(&self) {
        // Libraries stay at warnings: below that, some of them log headers, and so the token.
        let filter = Targets::new()
            .with_default(Level::WARN.min(self.log_level))
            .with_target("enroute", self.log_level);
        let lines =
            fmt::layer().with_writer(io::stderr).with_target(false).log_internal_errors(false);
        let lines = match self.log_format {
            Format::Text => lines.with_ansi(io::stderr().is_terminal()).boxed(),
            Format::Json => lines.json().flatten_event(true).boxed(),
        };
        tracing_subscriber::registry().with(filter).with(lines).init();
    }
}
