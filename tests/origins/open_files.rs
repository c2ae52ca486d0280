//! Bursts on a node that may open 400 files, and so 40 sockets to its parent or origin.

use enroute_test_support::{Answer, Cluster, Gate, Origin, Reply, Server, enroute, request, until};
use tokio::task::JoinHandle;

use crate::{Home, after};

const LIMIT: &str = "ulimit -n 400";
const SOCKETS: usize = 40;

async fn burst(node: &Server, prefix: &str, count: usize) -> Vec<JoinHandle<Answer>> {
    let ask = |n| tokio::spawn(request("GET", &node.url(&format!("{prefix}/{n}"))).send());
    let asked = (0..count).map(ask).collect();
    node.reaches("enroute_fills_running", count as f64).await;
    asked
}

async fn all_ok(asked: Vec<JoinHandle<Answer>>) {
    for answer in asked {
        answer.await.unwrap().ok();
    }
}

#[tokio::test]
async fn a_burst_waits_for_sockets_and_takes_the_place_of_idle_ones() {
    let origins = [Origin::start().await, Origin::start().await];
    let home = Home::new(&origins[0], "");
    let tables = origins
        .iter()
        .enumerate()
        .map(|(at, it)| format!("[[origin]]\nurl = '{}'\nprefix = '/{at}'\n", it.url()));
    std::fs::write(home.path("node.toml"), tables.collect::<String>() + "[[node]]\nname = 'n'")
        .unwrap();
    let node = home.start_with(after(&home, "", LIMIT), &["--threads=2"]).await;
    for (at, origin) in origins.iter().enumerate() {
        let gate = Gate::new();
        origin.set("*", Reply::cacheable("hello").hold(&gate));
        let asked = burst(&node, &format!("/{at}"), 240).await;
        gate.reached(SOCKETS).await;
        assert_eq!(origin.count("*"), SOCKETS);
        gate.open();
        all_ok(asked).await;
        assert_eq!(origin.count("*"), 240);
    }
}

#[tokio::test]
async fn only_a_full_queue_is_a_503() {
    let (origin, gate) = (Origin::start().await, Gate::new());
    origin.set("*", Reply::cacheable("hello").hold_body(1, &gate));
    let home = Home::new(&origin, "[limits]\nconnections = 30");
    let node = home.start_with(after(&home, "", LIMIT), &["--threads=2"]).await;
    // A fill outlives its client, so these hold every socket and no connection.
    for n in 0..SOCKETS {
        drop(
            request("HEAD", &node.url(&format!("/held/{n}")))
                .header("connection", "close")
                .send()
                .await
                .ok(),
        );
    }
    // One HTTP/2 connection can bring more requests than the queue holds.
    let stream = tokio::net::TcpStream::connect(node.address).await.unwrap();
    let io = hyper_util::rt::TokioIo::new(stream);
    let (mut sender, driver) =
        hyper::client::conn::http2::handshake(hyper_util::rt::TokioExecutor::new(), io)
            .await
            .unwrap();
    tokio::spawn(driver);
    let mut asked = tokio::task::JoinSet::new();
    for n in 0..31 {
        let post = http::Request::post(node.url(&format!("/{n}"))).body(String::new()).unwrap();
        asked.spawn(sender.send_request(post));
    }
    let refused = asked.join_next().await.unwrap().unwrap().unwrap();
    assert!(
        refused.status() == 503 && refused.headers().contains_key("retry-after"),
        "{refused:?}"
    );
    gate.open();
    assert!(asked.join_all().await.into_iter().all(|answer| answer.unwrap().status() == 200));
}

#[tokio::test]
async fn pings_get_through_while_every_socket_to_the_parent_is_taken() {
    let (origin, gate) = (Origin::start().await, Gate::new());
    origin.set("*", Reply::cacheable("hello").hold(&gate));
    let home = Home::new(&origin, "");
    let mut cluster =
        Cluster::builder(enroute!(), &origin).chain(&["shield", "edge"]).start_coordinator().await;
    cluster.start_node("shield").await;
    cluster.connected().await;
    cluster.switch_to(after(&home, "", LIMIT));
    cluster.start_node("edge").await;
    cluster.connected().await;
    let edge = cluster.node("edge");
    let asked = burst(edge, "", 100).await;
    gate.reached(SOCKETS).await;
    let pings = async || edge.metric("enroute_pings_total").await;
    let before = pings().await;
    // One ping begins only when the last has ended.
    until("pings come back", async || pings().await > before + 2.0).await;
    assert_eq!((edge.metric("enroute_ancestors_down").await, origin.count("*")), (0.0, SOCKETS));
    gate.open();
    all_ok(asked).await;
}
