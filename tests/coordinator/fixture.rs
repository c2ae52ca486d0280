//! A coordinator on a cluster file of its own.

use std::{fs, ops::Deref, path::PathBuf, sync::Arc};

use enroute_proto::{Hello, PROTOCOL, Security};
use enroute_test_support::{Answer, Enroute, Process, Server, enroute, eventually, request};
use serde_json::Value;
use tempfile::TempDir;

use crate::node::Node;

/// Nothing is ever fetched from this origin. Rounds run only on request.
const HEAD: &str = "origin.url = 'http://127.0.0.1:9'\ncoordinator.listen = '127.0.0.1:0'\n\
                    planner.interval = '1h'\n";

/// A cluster file with these nodes, each the parent of the next.
pub(crate) fn chain(names: &[&str]) -> String {
    let parents = [None].into_iter().chain(names.iter().map(Some));
    let tables = names.iter().zip(parents).map(|(name, parent)| {
        let parent = parent.map_or(String::new(), |parent| format!("parent = '{parent}'\n"));
        format!(
            "[[node]]\nname = '{name}'\n{parent}listen = '127.0.0.1:0'\npeer = '127.0.0.1:0'\n\
             capacity = '1MB'\nlatency = '50ms'\n"
        )
    });
    HEAD.to_owned() + &tables.collect::<String>()
}

/// A cluster file, and a data directory beside it.
#[derive(Clone)]
pub(crate) struct Files(Arc<TempDir>);

impl Files {
    pub(crate) fn new(text: &str) -> Self {
        let files = Self(Arc::new(TempDir::new().unwrap()));
        files.write(text);
        files
    }

    pub(crate) fn write(&self, text: impl AsRef<[u8]>) {
        fs::write(self.0.path().join("draft"), text).unwrap();
        fs::rename(self.0.path().join("draft"), self.config()).unwrap();
    }

    pub(crate) fn config(&self) -> String {
        self.0.path().join("cluster.toml").to_str().unwrap().into()
    }

    pub(crate) fn data(&self) -> PathBuf {
        self.0.path().join("data")
    }

    pub(crate) fn spawn(&self, enroute: &Enroute, args: &[&str]) -> Process {
        let (config, data) = (self.config(), self.data());
        let own = ["coordinator", "--config", &config, "--data-dir", data.to_str().unwrap()];
        enroute.spawn(&[&own, args].concat())
    }

    pub(crate) async fn start(&self) -> Coordinator {
        Coordinator {
            server: Server::ready(self.spawn(&enroute!(), &[])).await,
            _files: self.clone(),
        }
    }
}

pub(crate) struct Coordinator {
    server: Server,
    _files: Files,
}

impl Deref for Coordinator {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.server
    }
}

impl Coordinator {
    /// On a cluster file with this text, which the test does not change.
    pub(crate) async fn of(text: &str) -> Self {
        Files::new(text).start().await
    }

    /// A node on its first start, once it counts as connected.
    pub(crate) async fn join(&self, name: &str) -> Node {
        self.rejoin(Hello { name: name.into(), protocol: PROTOCOL, ..Hello::default() }).await
    }

    pub(crate) async fn rejoin(&self, hello: Hello) -> Node {
        let name = hello.name.clone();
        let node = Node::dial(self, &Security::default(), hello).await.unwrap();
        node.until("it has caught up", |it| it.caught_up).await;
        self.until("the node is connected", |status| entry(status, &name)["connected"] == true)
            .await;
        node
    }

    pub(crate) async fn post(&self, call: &str, body: Value) -> Answer {
        request("POST", &self.url(&format!("/api/{call}"))).body(body.to_string()).send().await
    }

    pub(crate) async fn status(&self) -> Value {
        json(&self.get("/api/status").await.ok())
    }

    pub(crate) async fn replan(&self) -> Value {
        json(&self.post("replan", Value::Null).await.ok())
    }

    pub(crate) async fn explain(&self, path: &str) -> Value {
        json(&self.get(&format!("/api/explain?path={path}")).await.ok())
    }

    /// The first status of which `holds` is true.
    pub(crate) async fn until(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        eventually(what, async || Some(self.status().await).filter(&holds)).await
    }
}

pub(crate) fn json(answer: &Answer) -> Value {
    serde_json::from_slice(&answer.body).unwrap_or_else(|error| panic!("{error} in {answer:?}"))
}

/// One node's part of a status or an explanation.
pub(crate) fn entry<'a>(of: &'a Value, name: &str) -> &'a Value {
    let mut nodes = of["nodes"].as_array().unwrap().iter();
    nodes.find(|node| node["name"] == name).unwrap_or(&Value::Null)
}
