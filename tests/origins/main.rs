//! Nodes in front of origins with the habits of real ones.

mod codings;
mod https;
mod memory_limit;
mod names;
mod opaque;
mod open_files;
mod ranges;
mod reload;

use std::{fs, path::PathBuf};

use enroute_test_support::{Answer, Enroute, Origin, Server, enroute, request};
use tempfile::TempDir;

/// A lone node's cluster file and disk tier, which outlast its processes.
struct Home(TempDir);

impl Home {
    /// `more` is TOML: keys of the node, and then any other tables.
    fn new(origin: &Origin, more: &str) -> Self {
        let home = Self(TempDir::new().unwrap());
        home.write(origin, more);
        home
    }

    fn write(&self, origin: &Origin, more: &str) {
        let (url, disk) = (origin.url(), self.path("cache"));
        let file = format!(
            "[origin]\nurl = '{url}'\n[[node]]\nname = 'n'\n\
             disk = {{ capacity = '64MiB', path = {disk:?} }}\n{more}"
        );
        fs::write(self.path("node.toml"), file).unwrap();
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    async fn start(&self) -> Server {
        self.start_with(enroute!(), &[]).await
    }

    async fn start_with(&self, binary: Enroute, args: &[&str]) -> Server {
        let file = self.path("node.toml").display().to_string();
        binary.serve(&[&["node", "--config", &file, "--peer=127.0.0.1:0"], args].concat()).await
    }
}

async fn get_with(node: &Server, target: &str, fields: &[(&str, &str)]) -> Answer {
    let call = request("GET", &node.url(target));
    fields.iter().fold(call, |call, (name, value)| call.header(name, value)).send().await
}

fn released() -> Enroute {
    Enroute::new(std::env::var("RELEASED_BINARY").expect("RELEASED_BINARY is set"))
}

/// The binary, started by a shell once `script` has run. `prefix` goes before the shell's command.
fn after(home: &Home, prefix: &str, script: &str) -> Enroute {
    let (binary, wrapper) = (env!("CARGO_BIN_EXE_enroute"), home.path("wrapper"));
    fs::write(home.path("script"), format!("set -e\n{script}\nexec {binary:?} \"$@\"")).unwrap();
    // Written by another process, since one that this process forks meanwhile would keep it busy.
    let text = format!("#!/bin/sh\nexec {prefix} sh {:?} \"$@\"", home.path("script"));
    let mut write = std::process::Command::new("sh");
    write.args(["-c", "printf '%s\\n' \"$1\" > \"$0\" && chmod +x \"$0\""]).arg(&wrapper).arg(text);
    assert!(write.status().unwrap().success());
    Enroute::new(wrapper)
}
