//! SIGHUP, SIGUSR1, a lone node's file, and the Debian units.

use std::{fs, io::Write, process::Command};

use enroute_test_support::{
    Cluster, Enroute, NodeSpec, Origin, Reply, Server, Signal, enroute, until,
};

use crate::Home;

const SIGNALS: [Signal; 2] = [Signal::HUP, Signal::USR1];

#[tokio::test]
async fn either_signal_reopens_a_nodes_log_and_leaves_the_coordinator_running() {
    let origin = Origin::start().await;
    let home = Home::new(&origin, "");
    let log = home.path("access.log");
    let edge = NodeSpec::new("edge").set("access_log", &format!("{{ path = {log:?} }}"));
    let cluster = Cluster::builder(enroute!(), &origin).node(edge).start().await;
    for signal in SIGNALS {
        fs::rename(&log, home.path("rotated")).unwrap();
        cluster.coordinator().process.signal(signal);
        cluster.node("edge").process.signal(signal);
        until("the log is there again", async || log.exists()).await;
    }
    cluster.get("edge", "/after").await;
    until("the line is in it", async || fs::read_to_string(&log).unwrap().contains("/after")).await;
    cluster.connected().await;
}

#[tokio::test]
async fn neither_signal_ends_a_node_that_is_still_reading_its_file() {
    let origin = Origin::start().await;
    let home = Home::new(&origin, "");
    let pipe = home.path("pipe");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let process = enroute!().spawn(&["node", "--config", pipe.to_str().unwrap()]);
    // This returns once the node has opened the other end.
    let mut writer = fs::File::options().write(true).open(&pipe).unwrap();
    SIGNALS.into_iter().for_each(|signal| process.signal(signal));
    writer.write_all(&fs::read(home.path("node.toml")).unwrap()).unwrap();
    drop(writer);
    assert_eq!(Server::ready(process).await.get("/a").await.status, 404);
}

#[tokio::test]
async fn a_lone_node_follows_its_file_while_that_is_good_and_keeps_its_flags_and_copies() {
    let origin = Origin::start().await;
    origin.set("/a", Reply::cacheable("hello"));
    let home = Home::new(&origin, "");
    let node = home.start_with(enroute!(), &["--capacity=3000000"]).await;
    node.get("/a").await.ok();
    let version = |name| format!("[[version]]\nname = '{name}'\nwidth = 9\n");
    let knows = async |name| node.get(&format!("/a?as={name}")).await.status == 200;

    home.write(&origin, &format!("capacity = '9MB'\n{}", version("one")));
    until("the version is known", async || knows("one").await).await;
    assert_eq!(node.metric("enroute_store_capacity_bytes").await, 3e6);

    home.write(&origin, &(version("two") + "colour = 'red'"));
    node.process.logged("line 9").await;
    let log = home.path("logs/access.log");
    home.write(&origin, &format!("access_log = {{ path = {log:?} }}\n{}", version("two")));
    node.process.logged("cannot open the access log").await;
    assert!(knows("one").await && !knows("two").await);

    fs::create_dir(home.path("logs")).unwrap();
    node.process.signal(Signal::HUP);
    until("the same file is tried again", async || knows("two").await).await;
    assert_eq!(origin.count("/a"), 1);
}

#[tokio::test]
async fn only_one_of_the_debian_units_gets_enroute_listen() {
    let gets_it = async |unit: &str, origin: &str| {
        let path = format!("{}/deploy/debian/enroute-{unit}.service", env!("CARGO_MANIFEST_DIR"));
        let text = fs::read_to_string(path).unwrap();
        let script =
            text.lines().find_map(|line| line.strip_prefix("ExecStart=/bin/sh -c '")).unwrap();
        let script = script.replace("$$", "$").replace("exec /usr/bin/enroute", "exec env #");
        let shell =
            Enroute::new("sh").env("ENROUTE_LISTEN", "127.0.0.1:0").env("ENROUTE_ORIGIN", origin);
        shell.run(&["-c", &script]).await.success().stdout.contains("ENROUTE_LISTEN=")
    };
    assert!(gets_it("node@", "http://o").await && !gets_it("coordinator", "http://o").await);
    assert!(!gets_it("node@", "").await && gets_it("coordinator", "").await);
}
