//! A publisher: it changes objects at the origin, and then has the cluster drop the old ones.

use std::{sync::Arc, time::Duration};

use enroute_test_support::{Enroute, TOKEN, request, until};
use rand::{Rng, rngs::StdRng};
use serde_json::Value;

use crate::{
    NODES,
    content::{self, OBJECTS, PREFIXES, TAGS},
    history::History,
    millis,
    reader::popular_object,
};

const RETRY_PAUSE: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug)]
enum Change {
    Update,
    Purge,
    /// A `PURGE` request at this node.
    PurgeAt(usize),
    Prefix,
    Tag,
    All,
}

impl Change {
    /// Whether a change aimed at `object` takes in `other`.
    fn covers(self, object: usize, other: usize) -> bool {
        match self {
            Self::Update | Self::Purge | Self::PurgeAt(_) => other == object,
            Self::Prefix => other % PREFIXES == object % PREFIXES,
            Self::Tag => other % TAGS == object % TAGS,
            Self::All => true,
        }
    }
}

pub(crate) struct Writer {
    pub(crate) history: Arc<History>,
    pub(crate) binary: Enroute,
    pub(crate) coordinator: String,
}

impl Writer {
    pub(crate) async fn run(&self, mut random: StdRng) {
        while !self.history.is_stopped() {
            let change = match random.random_range(0..100) {
                0..30 => Change::Update,
                30..45 => Change::Purge,
                45..90 => Change::PurgeAt(random.random_range(0..NODES.len())),
                90..94 => Change::Prefix,
                94..99 => Change::Tag,
                _ => Change::All,
            };
            let object = popular_object(&mut random);
            // Often twice running, so that the second finds the fills that the first has caused.
            for _ in 0..random.random_range(1..=2) {
                self.publish(change, object).await;
            }
            tokio::time::sleep(millis(&mut random, 0..300)).await;
        }
    }

    /// Purges once more what was changed while no coordinator answered.
    pub(crate) async fn finish_unacknowledged(&self) {
        for object in 0..OBJECTS {
            until("a purge is acknowledged", async || {
                let is_done = self.history.logged()[object] == self.history.content.newest(object);
                if !is_done {
                    self.publish(Change::PurgeAt(0), object).await;
                }
                is_done
            })
            .await;
        }
    }

    async fn publish(&self, change: Change, object: usize) {
        let history = &self.history;
        let mut revisions = history.logged();
        for other in (0..OBJECTS).filter(|&other| change.covers(object, other)) {
            revisions[other] = history.content.revise(other);
        }
        let title =
            format!("{change:?} of {}, revision {}", content::path(object), revisions[object]);
        let Some((is_complete, outcome)) = self.send(change, object).await else {
            history.count("changes unacknowledged");
            history.note(format!("{title}: not acknowledged"));
            return tokio::time::sleep(RETRY_PAUSE).await;
        };
        let unreached = outcome["unreached"].as_array().unwrap();
        let is_reached = |&node: &usize| is_complete || !unreached.contains(&NODES[node].0.into());
        history.acknowledged(&revisions, &(0..NODES.len()).filter(is_reached).collect::<Vec<_>>());
        history.count(if is_complete {
            "changes everywhere"
        } else {
            "changes with nodes unreached"
        });
        history.note(format!(
            "{title}: number {}, unreached {}",
            outcome["sequence"], outcome["unreached"]
        ));
    }

    /// Whether it is said to have reached every node, and the details. `None` if it failed.
    async fn send(&self, change: Change, object: usize) -> Option<(bool, Value)> {
        let path = content::path(object);
        let (prefix, tag) = (format!("/{}/", object % PREFIXES), format!("tag-{}", object % TAGS));
        let command: &[&str] = match change {
            Change::Update => &["update", &path],
            Change::Purge => &["purge", &path],
            Change::Prefix => &["purge", "--prefix", &prefix],
            Change::Tag => &["purge", "--tag", &tag],
            Change::All => &["purge", "--all"],
            Change::PurgeAt(node) => return self.send_to_node(node, &path).await,
        };
        let args = [command, &["--json", "--coordinator", &self.coordinator]].concat();
        let output = self.binary.run(&args).await;
        matches!(output.code, Some(0 | 3)).then(|| (output.code == Some(0), output.json()))
    }

    async fn send_to_node(&self, node: usize, path: &str) -> Option<(bool, Value)> {
        let url = format!("http://{}{path}", self.history.life(node)?.address);
        let purge = request("PURGE", &url).header("authorization", &format!("Bearer {TOKEN}"));
        let answer = purge.try_send().await.ok().filter(|answer| answer.status.is_success())?;
        Some((answer.status == 200, serde_json::from_slice(&answer.body).unwrap()))
    }
}
