//! Programs that some tests need besides the binary.

use std::{
    env, fs,
    io::Write,
    process::{Child, Command, Output, Stdio},
};

use tempfile::{NamedTempFile, TempDir};

use crate::{Certificates, eventually};

/// Whether `program` can be run. If not, the test is to return; with ENROUTE_REQUIRE_TOOLS it fails.
pub fn installed(program: &str) -> bool {
    let path = env::var_os("PATH").unwrap_or_default();
    let found = env::split_paths(&path).any(|directory| directory.join(program).is_file());
    if !found {
        assert!(env::var_os("ENROUTE_REQUIRE_TOOLS").is_none(), "{program} is not installed");
        // Not `eprintln!`, which a passing test keeps to itself.
        let _ = writeln!(std::io::stderr(), "skipped a test: {program} is not installed");
    }
    found
}

/// Has promtool judge `input`, where it is [`installed`].
#[track_caller]
pub fn promtool(args: &[&str], input: &str) {
    if installed("promtool") {
        let file = NamedTempFile::new().unwrap();
        fs::write(&file, input).unwrap();
        let output = Command::new("promtool").args(args).stdin(file.reopen().unwrap()).output();
        let Output { status, stdout, stderr } = output.unwrap();
        assert!(status.success(), "{}", String::from_utf8_lossy(&[stdout, stderr].concat()));
    }
}

/// One member of etcd, which is killed when dropped.
pub struct Etcd {
    pub address: std::net::SocketAddr,
    child: Child,
    _directory: TempDir,
}

impl Etcd {
    /// `None` where etcd is not [`installed`].
    pub async fn start() -> Option<Self> {
        Self::serve("http", &[]).await
    }

    /// One that speaks TLS, and only to those who show a certificate from the same authority.
    pub async fn under_tls(Certificates { ca, cert, key, .. }: &Certificates) -> Option<Self> {
        let args = ["--cert-file", cert, "--key-file", key, "--trusted-ca-file", ca];
        Self::serve("https", &[&args[..], &["--client-cert-auth"]].concat()).await
    }

    async fn serve(scheme: &str, args: &[&str]) -> Option<Self> {
        const ANY_PORT: &str = "127.0.0.1:0";
        let directory = installed("etcd").then(|| TempDir::new().unwrap())?;
        let log = directory.path().join("log");
        let mut command = Command::new("etcd");
        for urls in ["listen-client", "advertise-client"] {
            command.arg(format!("--{urls}-urls={scheme}://{ANY_PORT}"));
        }
        for urls in ["listen-peer", "initial-advertise-peer"] {
            command.arg(format!("--{urls}-urls=http://{ANY_PORT}"));
        }
        command.arg(format!("--initial-cluster=default=http://{ANY_PORT}")).args(args);
        command.args(["--logger=zap", "--enable-grpc-gateway=false"]);
        command.args(["--heartbeat-interval=20", "--election-timeout=200"]);
        command.current_dir(&directory).stdin(Stdio::null()).stdout(Stdio::null());
        let child = command.stderr(fs::File::create(&log).unwrap()).spawn().expect("etcd starts");
        let mut etcd = Self { address: ([127, 0, 0, 1], 0).into(), child, _directory: directory };
        etcd.address = eventually("etcd serves clients", async || {
            let log = fs::read_to_string(&log).ok()?;
            assert!(etcd.child.try_wait().unwrap().is_none(), "etcd ended:\n{log}");
            let line = log.lines().find(|line| line.contains("serving client traffic"))?;
            serde_json::from_str::<serde_json::Value>(line).ok()?["address"].as_str()?.parse().ok()
        })
        .await;
        Some(etcd)
    }
}

impl Drop for Etcd {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
