//! A client that checks every answer.

use std::{error::Error, sync::Arc, time::Duration};

use bytes::Bytes;
use enroute_test_support::PATIENCE;
use http::{Request, Response};
use http_body_util::{BodyExt, Empty};
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use rand::{Rng, rngs::StdRng, seq::IndexedRandom};
use tokio::{net::TcpStream, time::timeout};

use crate::{
    NODES,
    content::{self, OBJECTS, Version},
    history::{History, Life},
};

type Failure = Box<dyn Error + Send + Sync>;

const BURST: u32 = 4;

/// It keeps to one node, so that a paused node holds up no other's clients.
pub(crate) struct Reader {
    history: Arc<History>,
    node: usize,
    connection: Option<(Life, SendRequest<Empty<Bytes>>)>,
}

impl Reader {
    pub(crate) fn new(history: &Arc<History>, node: usize) -> Self {
        Self { history: Arc::clone(history), node, connection: None }
    }

    /// Reads in bursts, one request in each `interval` on average.
    pub(crate) async fn run(mut self, interval: Duration, mut random: StdRng) {
        let mut bursts = tokio::time::interval(interval * BURST);
        while !self.history.is_stopped() {
            bursts.tick().await;
            for _ in 0..BURST {
                let object = popular_object(&mut random);
                self.read(object, *content::versions(object).choose(&mut random).unwrap()).await;
            }
        }
    }

    pub(crate) async fn read(&mut self, object: usize, version: Version) {
        let node = self.node;
        let Some(life) = self.history.life(node) else { return };
        let target = format!("{}?as={}", content::path(object), version.0);
        let floor = self.history.floor(node, object);
        let answer = timeout(PATIENCE, self.get(life, &target)).await;
        let history = &self.history;
        let fault = match answer.unwrap_or_else(|_| Err("no answer".into())) {
            Ok(answer) if answer.status() == 200 => {
                history.answered();
                let revision =
                    answer.headers().get("x-revision").and_then(|r| r.to_str().ok()?.parse().ok());
                match revision.filter(|&it| history.content.is(object, it, version, answer.body()))
                {
                    Some(revision) if revision >= floor => return,
                    Some(_) => format!("old revision, not {floor}: {:?}", answer.headers()),
                    None => format!(
                        "wrong body of {} bytes: {:?}",
                        answer.body().len(),
                        answer.headers()
                    ),
                }
            }
            _ if history.life(node) != Some(life) => return history.count("lost with their node"),
            Ok(answer) => format!("failed request: {answer:?}"),
            Err(error) => format!("failed request: {error:?}"),
        };
        history.broken(format!("{} {target}: {fault}", NODES[node].0));
    }

    async fn get(&mut self, life: Life, target: &str) -> Result<Response<Bytes>, Failure> {
        let mut sender = match self.connection.take() {
            Some((of, sender)) if of == life && !sender.is_closed() => sender,
            _ => {
                let stream = TcpStream::connect(life.address).await?;
                stream.set_nodelay(true)?;
                let (sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
                tokio::spawn(connection);
                sender
            }
        };
        sender.ready().await?;
        let request = Request::get(target).header("host", "faults.test").body(Empty::new())?;
        let (head, body) = sender.send_request(request).await?.into_parts();
        let body = body.collect().await?.to_bytes();
        self.connection = Some((life, sender));
        Ok(Response::from_parts(head, body))
    }
}

/// Readers and writers favour the same objects, so that they meet.
pub(crate) fn popular_object(random: &mut StdRng) -> usize {
    (random.random::<f64>().powi(3) * OBJECTS as f64) as usize
}
