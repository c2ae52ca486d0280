//! The demo's child processes, none of which outlives it.

use std::{
    env,
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    process::{self, Stdio},
    thread,
    time::Duration,
};

use anyhow::{Context, anyhow};
use futures_util::future::select_all;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
    time::timeout,
};

/// Tells a child that its standard input is a pipe which the demo holds open.
const LIFELINE: &str = "ENROUTE_DEMO_CHILD";
const START_TIMEOUT: Duration = Duration::from_secs(60);
const LOG_LINES_SHOWN: usize = 10;

/// In a process that the demo started: ends it when the demo ends, even by `kill -9`.
pub fn exit_with_parent() {
    if env::var_os(LIFELINE).is_some() {
        thread::spawn(|| {
            let _ = io::copy(&mut io::stdin(), &mut io::sink());
            process::exit(0);
        });
    }
}

pub(super) struct Processes {
    logs: PathBuf,
    running: Vec<Process>,
}

struct Process {
    name: String,
    log: PathBuf,
    child: Child,
    /// Kept apart from `child`, whose `wait` would close it.
    _lifeline: Option<tokio::process::ChildStdin>,
}

impl Processes {
    pub(super) fn new(logs: &Path) -> Self {
        Self { logs: logs.into(), running: Vec::new() }
    }

    /// Runs `enroute` with `args`, and returns the URL that it listens on.
    pub(super) async fn start(&mut self, name: &str, args: &[&str]) -> anyhow::Result<String> {
        let log = self.logs.join(format!("{name}.log"));
        let mut command = Command::new(env::current_exe()?);
        // Settings meant for a real cluster must not reach this one.
        for (key, _) in
            env::vars_os().filter(|(key, _)| key.as_encoded_bytes().starts_with(b"ENROUTE_"))
        {
            command.env_remove(key);
        }
        command.args(args).env(LIFELINE, "1").stdin(Stdio::piped()).stdout(Stdio::piped());
        // In a group of their own, Ctrl-C reaches only the demo, which then stops them in order.
        command.stderr(File::create(&log)?).process_group(0).kill_on_drop(true);
        let mut child = command.spawn().with_context(|| format!("cannot start {name}"))?;
        let mut lines =
            BufReader::new(child.stdout.take().context("no pipe to the child")?).lines();
        let process = Process { name: name.into(), log, _lifeline: child.stdin.take(), child };

        let first = timeout(START_TIMEOUT, lines.next_line()).await;
        let url =
            first.ok().and_then(|line| Some(line.ok()??.strip_prefix("listening on ")?.to_owned()));
        tokio::spawn(async move { while let Ok(Some(_)) = lines.next_line().await {} });
        let url = url.ok_or_else(|| process.failure("did not start"));
        self.running.push(process);
        url
    }

    /// Waits until one of them ends, and says why it did.
    pub(super) async fn first_to_end(&mut self) -> anyhow::Error {
        let ends = self.running.iter_mut().map(|process| Box::pin(process.child.wait()));
        let (status, at, _) = select_all(ends).await;
        let status = status.map_or_else(|error| error.to_string(), |status| status.to_string());
        self.running[at].failure(&format!("ended ({status})"))
    }

    /// They hold nothing worth a graceful end.
    pub(super) async fn stop(&mut self) {
        for mut process in self.running.drain(..).rev() {
            let _ = process.child.kill().await;
        }
    }
}

impl Process {
    fn failure(&self, what: &str) -> anyhow::Error {
        let log = fs::read_to_string(&self.log).unwrap_or_default();
        let lines: Vec<_> = log.lines().collect();
        let tail = lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..].join("\n");
        anyhow!("the demo's {} {what}; its log ends:\n{tail}", self.name)
    }
}
