//! An HTTP/1.1 client that opens a connection for each request and never retries.

use std::{error::Error, fmt, net::SocketAddr};

use bytes::Bytes;
use http::{HeaderMap, Request, StatusCode, Uri, header::HOST};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::patiently;

type Failure = Box<dyn Error + Send + Sync>;

pub async fn get(url: &str) -> Answer {
    request("GET", url).send().await
}

pub fn request(method: &str, url: &str) -> Call {
    let url: Uri = url.parse().unwrap();
    let target = url.path_and_query().map_or("/", |target| target.as_str());
    let head = Request::builder().method(method).uri(target);
    Call { head, body: Bytes::new(), url }
}

/// Sends these very bytes, and returns all that comes back until the server closes.
pub async fn exchange(address: SocketAddr, bytes: impl AsRef<[u8]>) -> String {
    let mut stream = TcpStream::connect(address).await.unwrap();
    let mut received = Vec::new();
    // A server that refuses a request may reset the connection before it has read it all.
    let _ = stream.write_all(bytes.as_ref()).await;
    let _ = patiently("the server to close", stream.read_to_end(&mut received)).await;
    String::from_utf8_lossy(&received).into_owned()
}

/// A request being put together.
pub struct Call {
    url: Uri,
    head: http::request::Builder,
    body: Bytes,
}

impl Call {
    /// Adds a header, beside any of the same name.
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.head = self.head.header(name, value);
        self
    }

    pub fn body(mut self, body: impl Into<Bytes>) -> Self {
        self.body = body.into();
        self
    }

    pub async fn send(self) -> Answer {
        let url = self.url.clone();
        self.try_send().await.unwrap_or_else(|e| panic!("{url}: {e:?}"))
    }

    /// Fails if there is no answer, or its body is cut off.
    pub async fn try_send(self) -> Result<Answer, Failure> {
        self.try_start().await?.finish().await
    }

    /// Returns as soon as the answer's head has come.
    pub async fn start(self) -> Streaming {
        let url = self.url.clone();
        self.try_start().await.unwrap_or_else(|e| panic!("{url}: {e:?}"))
    }

    async fn try_start(self) -> Result<Streaming, Failure> {
        let authority = self.url.authority().expect("a URL with a host").as_str();
        let mut request = self.head.body(Full::new(self.body)).unwrap();
        request.headers_mut().entry(HOST).or_insert(authority.parse()?);
        let stream = TcpStream::connect(authority).await?;
        stream.set_nodelay(true)?;
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        let response = patiently(&self.url.to_string(), sender.send_request(request)).await?;
        let (head, body) = response.into_parts();
        Ok(Streaming { status: head.status, headers: head.headers, body })
    }
}

/// An answer whose body is still to be read. Dropping it closes the connection.
pub struct Streaming {
    pub status: StatusCode,
    pub headers: HeaderMap,
    body: Incoming,
}

impl Streaming {
    /// The next piece of the body; `None` at its proper end.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>, Failure> {
        while let Some(frame) = patiently("more of a body", self.body.frame()).await {
            if let Ok(data) = frame?.into_data() {
                return Ok(Some(data));
            }
        }
        Ok(None)
    }

    /// The answer, with what is left of the body.
    pub async fn finish(mut self) -> Result<Answer, Failure> {
        let mut body = Vec::new();
        while let Some(chunk) = self.chunk().await? {
            body.extend_from_slice(&chunk);
        }
        Ok(Answer { status: self.status, headers: self.headers, body: body.into() })
    }
}

pub struct Answer {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Answer {
    /// Itself, if it is a 200.
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.status, 200, "{self:?}");
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// Every line of this header, joined by commas; empty if there is none.
    pub fn header(&self, name: &str) -> String {
        joined(&self.headers, name)
    }

    /// The members of `Cache-Status`, the node nearest the origin first.
    pub fn trail(&self) -> Vec<String> {
        self.header("cache-status").split(", ").map(str::to_owned).collect()
    }

    /// Whether the node that was asked answered from what it held.
    pub fn is_hit(&self) -> bool {
        self.trail().last().is_some_and(|member| member.split("; ").any(|part| part == "hit"))
    }
}

impl fmt::Debug for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let start = self.body.slice(..self.body.len().min(200));
        write!(f, "{} {:?} and {} bytes: {start:?}", self.status, self.headers, self.body.len())
    }
}

pub(crate) fn joined(headers: &HeaderMap, name: &str) -> String {
    let lines = headers.get_all(name).iter().map(|line| String::from_utf8_lossy(line.as_bytes()));
    lines.collect::<Vec<_>>().join(", ")
}
