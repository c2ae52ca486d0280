//! Ports move under running nodes: to a free address, to another role, and from node to node.

use std::{fs, net::SocketAddr};

use enroute_test_support::{Cluster, Gate, NodeSpec, Origin, Reply, Signal, enroute, get, until};
use tokio::net::{TcpSocket, TcpStream};

use crate::{origin_saying, way};

/// Nodes next to the origin, on ports that the system picks.
async fn side_by_side(origin: &Origin, names: &[&str]) -> Cluster {
    let builder = Cluster::builder(enroute!(), origin);
    names.iter().fold(builder, |builder, name| builder.node(NodeSpec::new(name))).start().await
}

/// Gives these nodes their `listen` and `peer` addresses, in one change of the file.
fn assign(cluster: &Cluster, origin: &Origin, nodes: &[(&str, [SocketAddr; 2])]) {
    let mut file = format!(
        "coordinator.listen = '127.0.0.1:0'\norigin.url = '{}'\nplanner.interval = '1h'\n",
        origin.url()
    );
    for (name, [listen, peer]) in nodes {
        file += &format!("[[node]]\nname = '{name}'\nlisten = '{listen}'\npeer = '{peer}'\n");
    }
    let draft = cluster.file_path().with_extension("draft");
    fs::write(&draft, file).unwrap();
    fs::rename(draft, cluster.file_path()).unwrap();
}

async fn addresses(cluster: &Cluster, name: &str) -> [SocketAddr; 2] {
    [cluster.node(name).address, cluster.node(name).peer().await]
}

fn any_port() -> SocketAddr {
    ([127, 0, 0, 1], 0).into()
}

/// The node that answers a new connection to this address, as it would a client.
async fn answering(address: SocketAddr) -> String {
    way(&get(&format!("http://{address}/a")).await.ok()).pop().unwrap()
}

async fn settled(cluster: &Cluster, name: &str, [listen, peer]: [SocketAddr; 2]) {
    until(&format!("{name} has moved"), async || {
        let status = cluster.node_status(name).await;
        status["listen"] == listen.to_string() && status["error"] == ""
    })
    .await;
    // The origin's answer at `peer` would mean a port for clients. Until the former holder has let
    // go, either may answer.
    until(&format!("only {name} answers"), async || {
        let mut all = get(&format!("http://{peer}/healthz")).await.text() != "hello";
        for _ in 0..20 {
            all &= answering(listen).await == name;
        }
        all
    })
    .await;
}

async fn rejects(cluster: &Cluster, name: &str) {
    until(&format!("{name} finds a port in use"), async || {
        cluster.node_status(name).await["error"].as_str().unwrap().contains("in use")
    })
    .await;
}

/// Runs `change` while one new connection after another asks each address, and none may fail.
async fn under_load(addresses: &[SocketAddr], change: impl Future<Output = ()>) {
    let load = async {
        for address in addresses.iter().cycle() {
            get(&format!("http://{address}/healthz")).await.ok();
        }
    };
    tokio::select! {
        biased;
        () = load => {}
        () = change => {}
    }
}

#[tokio::test]
async fn nodes_pass_their_ports_round_and_no_connection_fails() {
    for names in [&["a", "b"][..], &["a", "b", "c"]] {
        let origin = origin_saying("hello").await;
        let cluster = side_by_side(&origin, names).await;
        let mut ports = Vec::new();
        for name in names {
            ports.push(addresses(&cluster, name).await);
        }
        // The second time, each port is one that was itself handed over.
        for _ in 0..2 {
            ports.rotate_left(1);
            let nodes: Vec<_> = names.iter().copied().zip(ports.clone()).collect();
            under_load(ports.as_flattened(), async {
                assign(&cluster, &origin, &nodes);
                for (name, addresses) in &nodes {
                    settled(&cluster, name, *addresses).await;
                }
            })
            .await;
        }
    }
}

#[tokio::test]
async fn a_swap_completes_when_one_node_hears_of_it_late() {
    let origin = origin_saying("hello").await;
    let cluster = side_by_side(&origin, &["a", "b"]).await;
    let (first, second) = (addresses(&cluster, "a").await, addresses(&cluster, "b").await);
    cluster.node("b").process.signal(Signal::STOP);
    assign(&cluster, &origin, &[("a", second), ("b", first)]);
    rejects(&cluster, "a").await;
    assert_eq!(answering(first[0]).await, "a");
    under_load([first, second].as_flattened(), async {
        cluster.node("b").process.signal(Signal::CONT);
        settled(&cluster, "a", second).await;
        settled(&cluster, "b", first).await;
    })
    .await;
}

#[tokio::test]
async fn a_node_swaps_its_own_two_ports() {
    let origin = origin_saying("hello").await;
    let cluster = side_by_side(&origin, &["a"]).await;
    let [listen, peer] = addresses(&cluster, "a").await;
    under_load(&[listen, peer], async {
        assign(&cluster, &origin, &[("a", [peer, listen])]);
        settled(&cluster, "a", [peer, listen]).await;
    })
    .await;
}

#[tokio::test]
async fn a_node_keeps_its_port_while_it_widens_and_narrows_its_address() {
    let origin = origin_saying("hello").await;
    let cluster = side_by_side(&origin, &["a"]).await;
    let [narrow, peer] = addresses(&cluster, "a").await;
    for listen in [([0, 0, 0, 0], narrow.port()).into(), narrow] {
        assign(&cluster, &origin, &[("a", [listen, peer])]);
        until(&format!("it listens on {listen}"), async || {
            let said = cluster.node("a").process.stdout();
            let last = said.lines().rfind(|line| line.starts_with("listening on"));
            last.is_some_and(|line| line.ends_with(&listen.to_string()))
        })
        .await;
        assert_eq!(answering(narrow).await, "a");
    }
}

#[tokio::test]
async fn a_port_that_another_program_would_share_changes_nothing_on_any_node() {
    let origin = origin_saying("hello").await;
    let cluster = side_by_side(&origin, &["a", "b"]).await;
    let (first, second) = (addresses(&cluster, "a").await, addresses(&cluster, "b").await);
    let other = TcpSocket::new_v4().unwrap();
    other.set_reuseport(true).and(other.bind(any_port())).unwrap();
    let other = other.listen(16).unwrap();

    let taken = other.local_addr().unwrap();
    assign(&cluster, &origin, &[("a", [second[0], taken]), ("b", [first[0], second[1]])]);
    for (name, [listen, _]) in [("a", first), ("b", second)] {
        rejects(&cluster, name).await;
        assert_eq!(answering(listen).await, name);
    }

    drop(other);
    settled(&cluster, "a", [second[0], taken]).await;
    settled(&cluster, "b", [first[0], second[1]]).await;
}

#[tokio::test]
async fn a_request_under_way_finishes_on_a_port_that_has_closed() {
    let (origin, gate) = (Origin::start().await, Gate::new());
    origin.set("/slow", Reply::cacheable("hello").hold_body(2, &gate));
    let cluster = side_by_side(&origin, &["a"]).await;
    let [listen, peer] = addresses(&cluster, "a").await;
    // Bound, so that the system gives the port to no other test, but not listening.
    let free = TcpSocket::new_v4().unwrap();
    free.set_reuseaddr(true).and(free.bind(any_port())).unwrap();
    let (answer, ()) = tokio::join!(cluster.get("a", "/slow"), async {
        gate.reached(1).await;
        assign(&cluster, &origin, &[("a", [free.local_addr().unwrap(), peer])]);
        until("the port is closed", async || TcpStream::connect(listen).await.is_err()).await;
        gate.open();
    });
    assert_eq!(answer.ok().text(), "hello");
}
