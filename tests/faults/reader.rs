//! A client that checks every answer.

use std::{
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use rand::{Rng, rngs::StdRng, seq::IndexedRandom};

use crate::{
    NODES,
    connection::{Answer, Connection, Failure},
    content::{self, OBJECTS, Version},
    history::{History, Life},
};

const BURST: u32 = 4;

/// It keeps to one node, so that a paused node holds up no other's clients.
pub(crate) struct Reader {
    history: Arc<History>,
    node: usize,
    connection: Option<(Life, Connection)>,
}

impl Reader {
    pub(crate) fn new(history: &Arc<History>, node: usize) -> Self {
        Self { history: Arc::clone(history), node, connection: None }
    }

    /// Reads in bursts, one request in each `interval` on average.
    pub(crate) fn run(mut self, interval: Duration, mut random: StdRng) {
        let mut next = Instant::now();
        while !self.history.is_stopped() {
            next += interval * BURST;
            thread::sleep(next.saturating_duration_since(Instant::now()));
            for _ in 0..BURST {
                let object = popular_object(&mut random);
                self.read(object, *content::versions(object).choose(&mut random).unwrap());
            }
        }
    }

    pub(crate) fn read(&mut self, object: usize, version: Version) {
        let Some(life) = self.history.life(self.node) else { return };
        let target = format!("{}?as={}", content::path(object), version.0);
        let floor = self.history.floor(self.node, object);
        let answer = self.get(life, &target);
        let history = &self.history;
        let fault = match answer {
            Ok(answer) if answer.is_ok() => {
                history.answered();
                let is_sent = |&it: &usize| history.content.is(object, it, version, &answer.body);
                match answer.number("\nx-revision: ").filter(is_sent) {
                    Some(revision) if revision >= floor => return,
                    Some(_) => format!("old revision, not {floor}: {:?}", answer.head),
                    None => format!("wrong body of {} bytes: {:?}", answer.body.len(), answer.head),
                }
            }
            _ if history.life(self.node) != Some(life) => {
                return history.count("lost with their node");
            }
            Ok(answer) => format!("failed request: {answer:?}"),
            Err(error) => format!("failed request: {error}"),
        };
        history.broken(format!("{} {target}: {fault}", NODES[self.node].0));
    }

    fn get(&mut self, life: Life, target: &str) -> Result<Answer, Failure> {
        let mut connection = match self.connection.take() {
            Some((of, connection)) if of == life => connection,
            _ => Connection::open(life.address)?,
        };
        let answer = connection.get(target)?;
        self.connection = Some((life, connection));
        Ok(answer)
    }
}

/// Readers and writers favour the same objects, so that they meet.
pub(crate) fn popular_object(random: &mut StdRng) -> usize {
    (random.random::<f64>().powi(3) * OBJECTS as f64) as usize
}
