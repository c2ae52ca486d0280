//! TLS towards clients and origins, and HTTP/2.

use std::sync::Arc;

use bytes::Bytes;
use enroute_proto::{Security, TlsFiles};
use enroute_test_support::{Certificates, Origin, Reply, Server, pattern, until};
use http::{Request, Response};
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http2::{self, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use tokio_rustls::{TlsConnector, client::TlsStream};

use crate::{CLOSE, head, node, start_with};

struct Site {
    origin: Origin,
    node: Server,
    address: String,
    certificates: Certificates,
}

impl Site {
    async fn start(tables: &str) -> Self {
        let certificates = Certificates::generate();
        let Certificates { cert, key, .. } = &certificates;
        let tls = format!("tls = {{ listen = '127.0.0.1:0', cert = '{cert}', key = '{key}' }}");
        let (origin, node) = start_with(&format!("{tls}\n{tables}")).await;
        let address = node.process.announced("tls on https://").await;
        Self { origin, node, address, certificates }
    }

    async fn connect(&self, protocol: &str) -> TlsStream<TcpStream> {
        let files = TlsFiles { ca: self.certificates.ca.clone().into(), identity: None };
        let config = Security { token: None, tls: Some(files) }.client_tls().unwrap().unwrap();
        let mut config = Arc::unwrap_or_clone(config);
        config.alpn_protocols = vec![protocol.into()];
        let stream = TcpStream::connect(&self.address).await.unwrap();
        let name = "localhost".try_into().unwrap();
        TlsConnector::from(Arc::new(config)).connect(name, stream).await.unwrap()
    }

    async fn http2(&self) -> SendRequest<Full<Bytes>> {
        let io = TokioIo::new(self.connect("h2").await);
        let (sender, driver) = http2::handshake(TokioExecutor::new(), io).await.unwrap();
        tokio::spawn(driver);
        sender
    }
}

async fn fetch(
    sender: &mut SendRequest<Full<Bytes>>,
    request: http::request::Builder,
) -> Response<Bytes> {
    let response = sender.send_request(request.body(Full::default()).unwrap()).await.unwrap();
    let (head, body) = response.into_parts();
    Response::from_parts(head, body.collect().await.unwrap().to_bytes())
}

#[tokio::test]
async fn every_protocol_is_served_from_the_same_copy() {
    let site = Site::start("").await;
    let body = pattern(300_000);
    site.origin.set("/a", Reply::cacheable(body.clone()).header("etag", "\"1\""));
    let mut sender = site.http2().await;
    // Often enough for the body to move into a memory file.
    for _ in 0..10 {
        let call =
            Request::get("https://localhost/a").header("cookie", "a=1").header("cookie", "b=2");
        let answer = fetch(&mut sender, call).await;
        assert!(answer.body() == &body && answer.headers()["etag"] == "\"1\"");
    }
    let described = fetch(&mut sender, Request::head("https://localhost/a")).await;
    assert!(described.body().is_empty() && described.headers()["content-length"] == "300000");

    let (mut stream, mut answer) = (site.connect("http/1.1").await, Vec::new());
    stream.write_all(head("GET", "/a", CLOSE).as_bytes()).await.unwrap();
    stream.read_to_end(&mut answer).await.unwrap();
    assert!(answer.ends_with(&body));
    assert!(site.node.get("/a").await.body == body);

    let [seen] = &site.origin.requests("/a")[..] else { panic!("more than one fetch") };
    assert_eq!(
        (seen.header("x-forwarded-proto"), seen.header("cookie")),
        ("https".into(), "a=1; b=2".into())
    );
}

#[tokio::test]
async fn http2_has_the_same_limits() {
    let site = Site::start("[limits]\nheader_size = '2KiB'").await;
    let large = Request::get("https://localhost/a").header("x-large", "a".repeat(3000));
    assert_eq!(fetch(&mut site.http2().await, large).await.status(), 431);

    let site = Site::start("[limits]\nclient_timeout = '200ms'").await;
    let idle = site.http2().await;
    until("the idle connection is closed", async || idle.is_closed()).await;
}

#[tokio::test]
async fn an_https_origin_must_have_a_trusted_certificate() {
    let site = Site::start("").await;
    site.origin.set("/a", Reply::cacheable("hello"));
    let url = format!("url = 'https://{}'", site.address);

    let refused = node(&url, "").await.get("/a").await;
    assert!(refused.status == 502 && refused.text().contains("certificate"), "{refused:?}");
    let trusting = node(&format!("{url}\nca_file = '{}'", site.certificates.ca), "").await;
    assert_eq!(trusting.get("/a").await.ok().text(), "hello");
}

#[tokio::test]
async fn a_renewed_certificate_is_used_without_a_restart() {
    let site = Site::start("").await;
    site.origin.set("/a", Reply::cacheable("hello"));
    let new = Certificates::generate();
    let client =
        node(&format!("url = 'https://{}'\nca_file = '{}'", site.address, new.ca), "").await;
    assert_eq!(client.get("/a").await.status, 502);

    std::fs::copy(&new.cert, &site.certificates.cert).unwrap();
    std::fs::copy(&new.key, &site.certificates.key).unwrap();
    until("the new certificate is shown", async || client.get("/a").await.status == 200).await;
}
