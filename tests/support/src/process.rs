//! Running the binary.

use std::{
    io::{BufRead, BufReader, Read},
    path::PathBuf,
    process::{Child, Command, ExitStatus, Stdio},
    sync::Arc,
    thread::{self, JoinHandle},
};

use parking_lot::Mutex;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use crate::{Origin, Server, eventually, until};

/// A secret for [`Enroute::token`], which [`Server::purge`] presents.
pub const TOKEN: &str = "open-sesame";

/// How many of a process's last lines a failing test shows.
const SHOWN_LINES: usize = 60;

/// The binary, and the environment to run it in. See [`enroute!`](crate::enroute).
#[derive(Clone)]
pub struct Enroute {
    binary: PathBuf,
    env: Vec<(String, String)>,
}

impl Enroute {
    pub fn new(binary: impl Into<PathBuf>) -> Self {
        Self { binary: binary.into(), env: Vec::new() }
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.env.push((name.into(), value.into()));
        self
    }

    pub fn token(self, secret: &str) -> Self {
        self.env("ENROUTE_TOKEN", secret)
    }

    /// Starts a process in an empty directory of its own.
    pub fn spawn(&self, args: &[&str]) -> Process {
        let home = TempDir::new().unwrap();
        let mut command = Command::new(&self.binary);
        for (name, _) in std::env::vars_os() {
            if name.to_string_lossy().starts_with("ENROUTE_") {
                command.env_remove(name);
            }
        }
        command.args(args).envs(self.env.iter().cloned()).current_dir(&home).env("NO_COLOR", "1");
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().expect("the binary starts");
        let stdout = Capture::of(child.stdout.take().unwrap());
        let stderr = Capture::of(child.stderr.take().unwrap());
        Process { title: args.join(" "), child: Mutex::new(child), stdout, stderr, _home: home }
    }

    /// Runs a command to its end.
    pub async fn run(&self, args: &[&str]) -> Output {
        self.spawn(args).finish().await
    }

    /// Starts a node or a coordinator, and waits until it listens.
    pub async fn serve(&self, args: &[&str]) -> Server {
        Server::ready(self.spawn(args)).await
    }

    /// One cache in front of `origin`, with these further arguments.
    pub async fn lone_node(&self, origin: &Origin, args: &[&str]) -> Server {
        let url = origin.url();
        self.serve(&[&["node", "--origin", &url, "--listen", "127.0.0.1:0"], args].concat()).await
    }

    /// One cache with all its settings in `config`, the text of a cluster file.
    pub async fn configured_node(&self, config: &str, args: &[&str]) -> Server {
        let file = tempfile::Builder::new().suffix(".toml").tempfile().unwrap();
        std::fs::write(&file, config).unwrap();
        self.serve(&[&["node", "--config", file.path().to_str().unwrap()], args].concat()).await
    }
}

/// What a pipe has given so far.
struct Capture {
    text: Arc<Mutex<String>>,
    reader: JoinHandle<()>,
}

impl Capture {
    fn of(pipe: impl Read + Send + 'static) -> Self {
        let text = Arc::new(Mutex::new(String::new()));
        let sink = Arc::clone(&text);
        let reader = thread::spawn(move || {
            for line in BufReader::new(pipe).split(b'\n').map_while(Result::ok) {
                sink.lock().extend([&String::from_utf8_lossy(&line), "\n"]);
            }
        });
        Self { text, reader }
    }
}

/// A process that is killed when dropped, and shows its log if the test is failing.
pub struct Process {
    title: String,
    child: Mutex<Child>,
    stdout: Capture,
    stderr: Capture,
    _home: TempDir,
}

impl Process {
    pub fn id(&self) -> u32 {
        self.child.lock().id()
    }

    pub fn stdout(&self) -> String {
        self.stdout.text.lock().clone()
    }

    /// Standard error so far.
    pub fn log(&self) -> String {
        self.stderr.text.lock().clone()
    }

    /// Waits until standard error holds `text`.
    pub async fn logged(&self, text: &str) {
        until(&format!("the log says {text:?}"), async || self.log().contains(text)).await;
    }

    /// The rest of the line of standard output that starts with `prefix`, once there is one.
    pub async fn announced(&self, prefix: &str) -> String {
        eventually(&format!("`{}` prints {prefix:?}", self.title), async || {
            let ended = self.stdout.reader.is_finished() && self.stderr.reader.is_finished();
            let stdout = self.stdout();
            let rest = stdout.lines().find_map(|line| line.strip_prefix(prefix));
            assert!(rest.is_some() || !ended, "`{}` ended before {prefix:?}", self.title);
            rest.map(str::to_owned)
        })
        .await
    }

    pub fn signal(&self, signal: Signal) {
        let mut child = self.child.lock();
        // Once a process has been waited for, its id may be another's.
        if child.try_wait().unwrap().is_none() {
            kill_process(Pid::from_child(&child), signal).unwrap();
        }
    }

    /// SIGTERM, after which it must end well.
    pub async fn terminate(&self) -> Output {
        self.signal(Signal::TERM);
        self.finish().await.success()
    }

    /// `kill -9`, and gone on return.
    pub fn kill(&self) {
        let mut child = self.child.lock();
        let _ = child.kill();
        let _ = child.wait();
    }

    /// How it ended; `None` while it runs.
    pub fn ended(&self) -> Option<ExitStatus> {
        self.child.lock().try_wait().unwrap()
    }

    /// Waits for it to end by itself.
    pub async fn finish(&self) -> Output {
        let status = eventually(&format!("`{}` ends", self.title), async || {
            self.ended()
                .filter(|_| self.stdout.reader.is_finished() && self.stderr.reader.is_finished())
        })
        .await;
        Output { code: status.code(), stdout: self.stdout(), stderr: self.log() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(SHOWN_LINES)..].join("\n");
            eprintln!("---- enroute {} ----\n{tail}", self.title);
        }
    }
}

/// A process that has ended.
#[derive(Debug)]
pub struct Output {
    /// `None` after a signal.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    #[track_caller]
    pub fn success(self) -> Self {
        assert_eq!(self.code, Some(0), "{self:?}");
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|e| panic!("{e} in {self:?}"))
    }
}
