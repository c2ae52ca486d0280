//! Who gets in.

use enroute_proto::{Hello, Security, StatusRequest, TlsFiles, Token, admin_client::AdminClient};
use enroute_test_support::{Certificates, Server, enroute, request};
use tonic::Code;
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};
use tonic_reflection::pb::v1::{
    ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
    server_reflection_request::MessageRequest,
};

use crate::{
    fixture::{Coordinator, Files, chain},
    node::Node,
};

const SECRET: &str = "correct-horse";

fn with_token(secret: &str) -> Security {
    Security { token: Some(Token::new(secret).unwrap()), tls: None }
}

fn edge() -> Hello {
    Hello { name: "edge".into(), ..Hello::default() }
}

fn channel(server: &Server, security: &Security) -> tonic::transport::Channel {
    security.endpoint(&server.address.to_string()).unwrap().connect_lazy()
}

async fn status(server: &Server, security: &Security) -> Result<(), Code> {
    let mut admin = AdminClient::new(channel(server, security));
    admin.status(security.request(StatusRequest {})).await.map(drop).map_err(|it| it.code())
}

#[tokio::test]
async fn the_token_guards_every_call_and_stays_out_of_the_log() {
    let files = Files::new(&chain(&["edge"]));
    let enroute = enroute!().token(SECRET).env("ENROUTE_LOG", "trace");
    let server = Server::ready(files.spawn(&enroute, &[])).await;
    let hello = Hello { name: "edge".into(), ..Hello::default() };
    for wrong in [Security::default(), with_token("correct-hors")] {
        assert_eq!(status(&server, &wrong).await, Err(Code::Unauthenticated));
        let refusal = Node::dial(&server, &wrong, hello.clone()).await.err().unwrap();
        assert_eq!(refusal.code(), Code::Unauthenticated);
    }
    for call in
        ["GET status", "GET history", "GET explain", "POST replan", "POST update", "POST purge"]
    {
        let (method, name) = call.split_once(' ').unwrap();
        let call = request(method, &server.url(&format!("/api/{name}")));
        assert_eq!(call.body(r#"{"path": "/a"}"#).send().await.status, 401, "{name}");
    }
    for open in ["/healthz", "/readyz", "/metrics"] {
        server.get(open).await.ok();
    }

    assert_eq!(status(&server, &with_token(SECRET)).await, Ok(()));
    let _edge = Node::dial(&server, &with_token(SECRET), hello).await.unwrap();
    let purge = request("POST", &server.url("/api/purge")).body(r#"{"all": true}"#);
    let answer = purge.header("authorization", &format!("Bearer {SECRET}")).send().await.ok();
    assert!(answer.text().contains(r#""sequence":1,"#), "nothing was logged before: {answer:?}");
    server.process.logged("logged an invalidation").await;
    assert!(!server.process.log().contains("correct-hors"));
}

#[tokio::test]
async fn an_address_that_other_machines_reach_needs_a_token() {
    let files = Files::new(&chain(&["edge"]));
    let output = files.spawn(&enroute!(), &["--listen", "0.0.0.0:0"]).finish().await;
    assert!(output.code == Some(1) && output.stderr.contains("ENROUTE_TOKEN"), "{output:?}");
}

#[tokio::test]
async fn without_a_token_no_other_site_gets_an_answer() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    for (name, value) in [("origin", "https://other.test"), ("host", "other.test")] {
        let purge = request("POST", &coordinator.url("/api/purge")).body(r#"{"all": true}"#);
        assert_eq!(purge.header(name, value).send().await.status, 403, "{name}");
    }
    assert_eq!(coordinator.status().await["sequence"], 0);
}

#[tokio::test]
async fn under_tls_only_a_client_that_trusts_the_authority_is_served() {
    let files = Files::new(&chain(&["edge"]));
    let (ours, others) = (Certificates::generate(), Certificates::generate());
    let server = Server::ready(files.spawn(&enroute!(), &ours.server_args())).await;
    let trusting = |authority: &Certificates| Security {
        token: None,
        tls: Some(TlsFiles { ca: authority.ca.clone().into(), identity: None }),
    };
    assert_eq!(status(&server, &trusting(&ours)).await, Ok(()));
    assert!(status(&server, &trusting(&others)).await.is_err());
    assert!(status(&server, &Security::default()).await.is_err());
}

#[tokio::test]
async fn grpc_tools_find_health_and_the_services() {
    let coordinator = Coordinator::of(&chain(&["edge"])).await;
    let channel = channel(&coordinator, &Security::default());
    let check = HealthCheckRequest { service: "enroute.v1.Admin".into() };
    let health = HealthClient::new(channel.clone()).check(check).await.unwrap();
    assert_eq!(health.get_ref().status(), ServingStatus::Serving);

    let message_request = Some(MessageRequest::ListServices(String::new()));
    let ask = tokio_stream::once(ServerReflectionRequest { message_request, host: String::new() });
    let answers = ServerReflectionClient::new(channel).server_reflection_info(ask).await;
    let listed = format!("{:?}", answers.unwrap().into_inner().message().await.unwrap());
    assert!(listed.contains("enroute.v1.Admin") && listed.contains("enroute.v1.Control"));
}

#[tokio::test]
async fn the_purge_token_may_purge_and_do_nothing_else() {
    let files = Files::new(&chain(&["edge"]));
    let enroute = enroute!().token(SECRET).env("ENROUTE_PURGE_TOKEN", "cms");
    let server = Server::ready(files.spawn(&enroute, &[])).await;
    let _edge = Node::dial(&server, &with_token(SECRET), edge()).await.unwrap();
    for call in
        ["GET status", "GET history", "GET explain", "POST replan", "POST update", "POST purge"]
    {
        let (method, name) = call.split_once(' ').unwrap();
        let call = request(method, &server.url(&format!("/api/{name}")));
        let answer = call.header("authorization", "Bearer cms").body(r#"{"path": "/a"}"#).send();
        assert_eq!(answer.await.status, if name == "purge" { 200 } else { 403 }, "{name}");
    }
    let refusal = Node::dial(&server, &with_token("cms"), edge()).await.err().unwrap();
    assert_eq!(refusal.code(), Code::PermissionDenied);

    let address = server.address.to_string();
    for (variable, command, code) in [
        ("ENROUTE_PURGE_TOKEN", "purge", 0),
        ("ENROUTE_TOKEN", "purge", 0),
        ("ENROUTE_TOKEN", "update", 1),
    ] {
        let cms = enroute!().env(variable, "cms");
        assert_eq!(cms.run(&[command, "/a", "--coordinator", &address]).await.code, Some(code));
    }
}

#[tokio::test]
async fn a_purge_token_needs_another_beside_it() {
    let files = Files::new(&chain(&["edge"]));
    for (token, why) in [("", "set ENROUTE_TOKEN too"), ("cms", "is the same as")] {
        let enroute = enroute!().token(token).env("ENROUTE_PURGE_TOKEN", "cms");
        let output = files.spawn(&enroute, &[]).finish().await;
        assert!(output.code == Some(1) && output.stderr.contains(why), "{output:?}");
    }
}
