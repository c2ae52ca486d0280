//! Changing the cluster file under a running coordinator.

use enroute_proto::{Hello, PROTOCOL, Security};
use enroute_test_support::Signal;
use tonic::Code;

use crate::{
    fixture::{Files, chain, entry},
    node::Node,
};

#[tokio::test]
async fn nodes_capacities_versions_and_rules_come_and_go() {
    let files = Files::new(&chain(&["old", "edge"]));
    let coordinator = files.start().await;
    let (old, edge) = (coordinator.join("old").await, coordinator.join("edge").await);
    edge.ask("/a", 500);
    coordinator.replan().await;

    let added = "[[version]]\nname = 'small'\nwidth = 320\n[[qos]]\nprefix = '/'\nwithin = '1s'\n";
    files.write(chain(&["new", "middle", "edge"]).replace("1MB", "2MB") + added);
    let _joined = [coordinator.join("new").await, coordinator.join("middle").await];
    old.until("its stream ends", |it| it.ended.is_some()).await;
    assert_eq!(old.state.borrow().ended.as_ref().unwrap().code(), Code::NotFound);
    coordinator.until("the new rule is met", |status| status["qos"][0]["met"] == true).await;
    edge.until("its new part", |it| it.config.capacity_bytes == 2_000_000).await;

    assert!(edge.is_assigned("/a") && edge.state.borrow().ended.is_none());
    let explanation = coordinator.explain("/a").await;
    assert_eq!(entry(&explanation, "edge")["versions"][1]["requests"], 500);
}

#[tokio::test]
async fn a_bad_file_changes_nothing_until_it_is_mended() {
    let good = chain(&["edge"]);
    let files = Files::new(&good);
    let coordinator = files.start().await;
    let edge = coordinator.join("edge").await;

    files.write(good.replace("1MB", "2MB") + "colour = 'red'\n");
    let status = coordinator.until("it is refused", |it| it["config_error"] != "").await;
    assert!(status["config_error"].as_str().unwrap().contains("line 10"), "{status}");
    std::fs::remove_file(files.config()).unwrap();
    coordinator.process.signal(Signal::HUP);
    coordinator.process.logged("cannot read the cluster file").await;
    coordinator.replan().await;
    assert_eq!(edge.state.borrow().config.capacity_bytes, 1_000_000);

    let windows = format!("\u{feff}{}", good.replace("1MB", "3 mb").replace('\n', "\r\n"));
    files.write(Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes)));
    edge.until("the mended file", |it| it.config.capacity_bytes == 3_000_000).await;
    assert_eq!(coordinator.status().await["config_error"], "");
}

#[tokio::test]
async fn a_key_that_an_older_node_lacks_is_held_back_until_it_is_upgraded() {
    let plain = chain(&["edge"]).replace("http://", "https://");
    let named = format!("origin.tls_name = 'www.test'\n{plain}");
    let files = Files::new(&plain);
    let coordinator = files.start().await;
    let security = Security::default();
    let dial = |protocol| {
        let hello = Hello { name: "edge".into(), protocol, process: 1, ..Hello::default() };
        Node::dial(&coordinator, &security, hello)
    };
    let old = dial(0).await.unwrap();
    old.until("it is configured", |it| it.caught_up).await;

    files.write(named.replace("1MB", "2MB"));
    let status = coordinator.until("it is held back", |it| it["config_error"] != "").await;
    let reason = status["config_error"].as_str().unwrap();
    assert!(reason.contains("`tls_name`") && reason.contains("`edge`"), "{reason}");
    assert_eq!(status["nodes"][0]["capacity_bytes"], 1_000_000);

    drop(old);
    let new = dial(PROTOCOL).await.unwrap();
    new.until("the name", |it| it.config.origins.iter().any(|it| it.tls_name == "www.test")).await;
    assert_eq!(coordinator.status().await["config_error"], "");

    drop(new);
    assert!(dial(0).await.is_err_and(|status| status.message().contains("`tls_name`")));
    let status = coordinator.status().await;
    assert!(status["nodes"][0]["error"].as_str().unwrap().contains("`tls_name`"), "{status}");
}

#[tokio::test]
async fn recipes_wait_for_every_released_node_and_their_keys_are_never_read() {
    let plain = chain(&["top", "edge"]);
    let files = Files::new(&plain);
    let coordinator = files.start().await;
    let security = Security::default();
    let dial = async |name: &str, protocol| {
        let hello = Hello { name: name.into(), protocol, process: 1, ..Hello::default() };
        let node = Node::dial(&coordinator, &security, hello).await.unwrap();
        node.until("it is configured", |it| it.caught_up).await;
        node
    };
    let released = [("edge", dial("edge", 0).await), ("top", dial("top", 1).await)];
    files
        .write(format!("{plain}[[dialect]]\nkind = 'imgix'\nkeys = [{{ key.file = '/no/such' }}]"));

    let mut upgraded = Vec::new();
    for (name, old) in released {
        let reason = format!("[[dialect]] needs a newer release than node `{name}`");
        coordinator.until(&reason, |it| it["config_error"].to_string().contains(&reason)).await;
        old.until("it has no dialect", |it| it.config.dialects.is_empty()).await;
        drop(old);
        upgraded.push(dial(name, PROTOCOL).await);
    }
    for node in upgraded {
        node.until("it has the dialect", |it| it.config.dialects.len() == 1).await;
    }
    assert_eq!(coordinator.status().await["config_error"], "");
}
