//! A node as an HTTP server and client: its protocols, limits, metrics and access log.

mod caching;
mod clock;
mod forwarding;
mod framing;
mod keep_alive;
mod lifecycle;
mod limits;
mod observing;
mod tls;
mod upstream;

use enroute_test_support::{Origin, Server, enroute, patiently};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

/// A node called `edge`, alone in front of a new origin.
async fn start() -> (Origin, Server) {
    start_with("").await
}

/// `more` is TOML: keys of the node, and then any other tables.
async fn start_with(more: &str) -> (Origin, Server) {
    let origin = Origin::start().await;
    let node = node(&format!("url = '{}'", origin.url()), more).await;
    (origin, node)
}

/// `origin` is the keys of `[origin]`.
async fn node(origin: &str, more: &str) -> Server {
    let file = format!("[origin]\n{origin}\n[[node]]\nname = 'edge'\n{more}");
    enroute!().configured_node(&file, &["--threads=2", "--peer=127.0.0.1:0"]).await
}

/// A connection on which a test speaks HTTP itself.
struct Raw(TcpStream);

impl Raw {
    async fn open(node: &Server, first: &str) -> Self {
        let mut raw = Self(TcpStream::connect(node.address).await.unwrap());
        raw.0.set_nodelay(true).unwrap();
        raw.send(first).await;
        raw
    }

    async fn send(&mut self, text: &str) {
        self.0.write_all(text.as_bytes()).await.unwrap();
    }

    /// Reads up to and including `end`.
    async fn read_through(&mut self, end: &str) -> String {
        let mut read = Vec::new();
        while !read.ends_with(end.as_bytes()) {
            let byte = patiently(end, self.0.read_u8()).await;
            read.push(
                byte.unwrap_or_else(|e| panic!("{e} after {:?}", String::from_utf8_lossy(&read))),
            );
        }
        String::from_utf8_lossy(&read).into_owned()
    }

    /// All that comes until the node closes the connection; an error if it resets it.
    async fn rest(&mut self) -> std::io::Result<String> {
        let mut read = Vec::new();
        patiently("the node to close", self.0.read_to_end(&mut read)).await?;
        Ok(String::from_utf8_lossy(&read).into_owned())
    }
}

/// A request's head; each of `fields` ends in CRLF.
fn head(method: &str, target: &str, fields: &str) -> String {
    format!("{method} {target} HTTP/1.1\r\nHost: site.test\r\n{fields}\r\n")
}

const CLOSE: &str = "Connection: close\r\n";
