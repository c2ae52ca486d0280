//! Starting servers as the manual says, and purging as people type it.

use std::{fs, path::Path};

use enroute_cluster_file::ClusterFile;
use enroute_test_support::{Cluster, Origin, Reply, enroute, photo};

use crate::Input;

/// `text` with ports that the system picks, in front of `origin`.
fn on_free_ports(text: &str, origin: &Origin) -> String {
    let line = |line: &str| match line.split_once(" = ") {
        Some((key @ ("listen" | "peer"), _)) => format!("{key} = '127.0.0.1:0'\n"),
        Some(("url", _)) => format!("url = '{}'\n", origin.url()),
        _ => format!("{line}\n"),
    };
    text.lines().map(line).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn the_file_of_init_and_the_examples_serve_a_version_at_every_node() {
    let origin = Origin::start().await;
    origin.set("/a.jpg", Reply::jpeg(photo(400, 300, 90)));
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("deploy/clusters");
    let example = |name| fs::read_to_string(examples.join(name)).unwrap();
    let init = enroute!().run(&["init", "--origin", &origin.url(), "-"]).await.success().stdout;

    for text in [init, example("chain.toml"), example("tree.toml")] {
        let file = Input::of(on_free_ports(&text, &origin));
        let start = ["coordinator", "--config", file.path(), "--listen", "127.0.0.1:0"];
        let coordinator = enroute!().serve(&start).await;
        let joining = enroute!().env("ENROUTE_COORDINATOR", &coordinator.address.to_string());
        let mut running = Vec::new();
        for node in ClusterFile::parse(&text).unwrap().nodes {
            let server = joining.serve(&["node", "--name", &node.name, "--threads", "1"]).await;
            assert_eq!(
                server.get("/a.jpg?as=thumb").await.ok().header("content-type"),
                "image/jpeg"
            );
            running.push(server);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn variables_stand_for_flags_and_empty_ones_are_unset() {
    let origin = Origin::start().await;
    origin.set("/a", Reply::cacheable("a"));
    let node = enroute!()
        .env("ENROUTE_ORIGIN", &origin.url())
        .env("ENROUTE_LISTEN", "127.0.0.1:0")
        .env("ENROUTE_CAPACITY", "512");
    let empty =
        ["ENROUTE_NAME", "ENROUTE_DATA_DIR", "ENROUTE_TLS_CA", "ENROUTE_LOG", "ENROUTE_PEER"];
    let node = empty.iter().fold(node, |node, name| node.env(name, "")).serve(&["node"]).await;
    assert_eq!(node.get("/a").await.ok().text(), "a");
    node.process.logged("can keep nothing in 512 bytes").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_star_purges_a_prefix() {
    let origin = Origin::start().await;
    origin.set("/p/a", Reply::cacheable("old"));
    let cluster = Cluster::builder(enroute!(), &origin).chain(&["edge"]).start().await;
    cluster.get("edge", "/p/a").await.ok();
    for (purge, body) in
        [(&["purge", "/p/*"][..], "new"), (&["purge", "--prefix", "/p/*"], "newer")]
    {
        origin.set("/p/a", Reply::cacheable(body));
        cluster.ask(purge).await;
        assert_eq!(cluster.get("edge", "/p/a").await.text(), body);
    }
    let update = cluster.run(&["update", "/p/*"]).await;
    assert!(update.code == Some(1) && update.stderr.contains("purge a prefix"), "{update:?}");
}
