//! Two coordinators on etcd.

use std::net::SocketAddr;

use enroute_proto::{Hello, Security};
use enroute_test_support::{Certificates, Etcd, Proxy, Signal, enroute, patiently, until};
use serde_json::json;
use tonic::Code;
use tonic_health::pb::{
    HealthCheckRequest,
    health_check_response::ServingStatus::{NotServing, Serving},
    health_client::HealthClient,
};

use crate::{
    fixture::{Coordinator, Files, chain},
    node::Node,
};

fn on(etcd: &[SocketAddr]) -> Files {
    let urls: Vec<_> = etcd.iter().map(|address| format!("http://{address}")).collect();
    Files::new(&format!("coordinator.etcd = {urls:?}\n{}", chain(&["edge"])))
}

async fn leads(coordinator: &Coordinator) {
    until("it leads", async || coordinator.get("/readyz").await.status == 200).await;
}

async fn pair(first: &Files, second: &Files) -> (Coordinator, Coordinator) {
    let leader = first.start().await;
    leads(&leader).await;
    let standby = second.start().await;
    standby.process.logged("standing by").await;
    (leader, standby)
}

#[tokio::test]
async fn killing_the_leader_loses_no_acknowledged_purge_and_planning_resumes() {
    let Some(etcd) = Etcd::start().await else { return };
    let files = on(&[etcd.address]);
    let (leader, standby) = pair(&files, &files).await;
    let hello = Hello { name: "edge".into(), ..Hello::default() };
    let refusal = Node::dial(&standby, &Security::default(), hello).await.err().unwrap();
    assert_eq!(refusal.code(), Code::Unavailable);
    assert_eq!(standby.post("purge", json!({"all": true})).await.status, 503);
    standby.get("/healthz").await.ok();

    let edge = leader.join("edge").await;
    edge.ask("/hot", 500);
    leader.replan().await;
    let before = edge.state.borrow().hello.clone();
    let purges = (0..150).map(|n| leader.post("purge", json!({"tag": format!("t{n}")})));
    futures_util::future::join_all(purges).await.into_iter().for_each(|answer| drop(answer.ok()));
    leader.process.kill();

    leads(&standby).await;
    let edge = standby.rejoin(before).await;
    edge.until("a round, unasked", |it| !it.plans.is_empty()).await;
    assert!(edge.is_assigned("/hot"));
    assert_eq!(standby.status().await["plan"]["moved_bytes"], 0);
    let state = edge.state.borrow();
    assert_eq!((state.invalidated.len(), state.was_reset), (150, false));
    assert!(state.hello.term >= 2 && state.hello.epoch >= 2);
}

#[tokio::test]
async fn grpc_health_follows_the_lead_as_readyz_does() {
    let Some(etcd) = Etcd::start().await else { return };
    let files = on(&[etcd.address]);
    let (leader, standby) = pair(&files, &files).await;
    let channel = Security::default().endpoint(&standby.address.to_string()).unwrap();
    let client = HealthClient::new(channel.connect_lazy());
    let about = |service: &str| HealthCheckRequest { service: service.into() };
    let check = async |service| {
        let answer = client.clone().check(about(service)).await;
        answer.map(|it| it.get_ref().status()).map_err(|status| status.code())
    };
    let mut changes = client.clone().watch(about("enroute.v1.Admin")).await.unwrap().into_inner();
    let mut next = async || patiently("health", changes.message()).await.unwrap().unwrap().status();
    assert_eq!(check("").await, Ok(Serving));
    assert_eq!(check("enroute.v1.Other").await, Err(Code::NotFound));
    assert_eq!((check("enroute.v1.Control").await, next().await), (Ok(NotServing), NotServing));

    leader.process.signal(Signal::TERM);
    leads(&standby).await;
    assert_eq!((check("enroute.v1.Control").await, next().await), (Ok(Serving), Serving));
}

#[tokio::test]
async fn a_deposed_leader_acknowledges_nothing_and_can_lead_again() {
    let Some(etcd) = Etcd::start().await else { return };
    let files = on(&[etcd.address]);
    let (first, second) = pair(&files, &files).await;
    first.process.signal(Signal::STOP);
    leads(&second).await;
    let edge = second.join("edge").await;
    second.post("purge", json!({"tag": "kept"})).await.ok();

    first.process.signal(Signal::CONT);
    assert_eq!(first.post("purge", json!({"tag": "lost"})).await.status, 503);
    assert_eq!(first.post("replan", json!({})).await.status, 503);

    second.process.terminate().await;
    leads(&first).await;
    let edge = first.rejoin(Hello { sequence: 0, ..edge.leave() }).await;
    assert_eq!(
        edge.state.borrow().invalidated,
        [enroute_proto::selector::Kind::Tag("kept".into())]
    );
}

#[tokio::test]
async fn a_leader_tries_each_member_of_etcd_and_steps_down_without_any() {
    let Some(etcd) = Etcd::start().await else { return };
    let links = [Proxy::start().await, Proxy::start().await];
    for link in &links {
        link.point_at(Some(etcd.address));
    }
    let files = on(&[links[0].address, links[1].address]);
    let coordinator = files.start().await;
    leads(&coordinator).await;
    let edge = coordinator.join("edge").await;

    links[0].cut();
    coordinator.post("purge", json!({"all": true})).await.ok();
    links[1].cut();
    assert_eq!(coordinator.post("purge", json!({"all": true})).await.status, 503);
    edge.until("its stream ends", |it| it.ended.is_some()).await;

    links[0].mend();
    leads(&coordinator).await;
    // The refused purge may have got through after all, which does no harm.
    assert!(coordinator.status().await["sequence"].as_u64() >= Some(1));
}

#[tokio::test]
async fn etcd_under_tls_is_checked_against_the_authority_and_shown_the_certificate() {
    let (ours, others) = (Certificates::generate(), Certificates::generate());
    let Some(etcd) = Etcd::under_tls(&ours).await else { return };
    let url = format!("https://{}", etcd.address);
    let files = Files::new(&format!("coordinator.etcd = ['{url}']\n{}", chain(&["edge"])));
    let plain = files.spawn(&enroute!(), &[]).finish().await;
    assert!(plain.code == Some(1) && plain.stderr.contains("https needs --tls-ca"), "{plain:?}");

    let distrustful = files.spawn(&enroute!(), &others.server_args());
    distrustful.logged("invalid peer certificate").await;
    let unknown = ["--tls-ca", &ours.ca, "--tls-cert", &others.cert, "--tls-key", &others.key];
    let stranger = files.spawn(&enroute!(), &unknown);
    stranger.logged(&format!("etcd at {url}")).await;

    // Had either of those led, this would stand by, or lead in a later term.
    files.spawn(&enroute!(), &ours.server_args()).logged("leading term=1 ").await;
}
