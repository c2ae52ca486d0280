//! State shared through etcd. The leader is whoever created `PREFIX/leader`, which lives as long
//! as its lease. Every write is a transaction on that very key, so a deposed leader writes nothing.

use std::{sync::Arc, time::Duration};

use anyhow::{Result, anyhow, bail};
use enroute_proto::TlsFiles;
use tokio::time::{Instant, sleep, timeout_at};
use tracing::{debug, info};

use super::{
    Pairs, Write,
    etcd_client::{
        Client, Compact, CreatedAt, Grant, KeepAlive, Operation, Put, Range, Revoke, Transaction,
    },
};

const LEASE: Duration = Duration::from_secs(4);
const RENEW_EVERY: Duration = Duration::from_millis(700);
const ASK_EVERY: Duration = Duration::from_millis(300);
const COMPACT_EVERY: Duration = Duration::from_secs(600);
const KEYS_PER_PAGE: i64 = 2000;

/// One coordinator's candidacy.
#[derive(Clone)]
pub(crate) struct Election {
    client: Arc<Client>,
    prefix: String,
    /// How this coordinator shows in the others' logs.
    name: String,
}

pub(crate) struct Lease {
    election: Election,
    id: i64,
    /// The revision at which this coordinator created the leader's key.
    revision: i64,
}

impl Election {
    pub(crate) fn new(
        addresses: &[String],
        prefix: &str,
        name: String,
        tls: Option<&TlsFiles>,
    ) -> Result<Self> {
        let client = Arc::new(Client::new(addresses, tls)?);
        Ok(Self { client, prefix: prefix.trim_end_matches('/').into(), name })
    }

    pub(super) async fn win(&self) -> Result<Lease> {
        let mut known = None;
        loop {
            let found = self.client.call(Range { key: self.leader_key(), ..Range::default() });
            if let Some(leader) = found.await?.pairs.pop() {
                let leader = String::from_utf8_lossy(&leader.value).into_owned();
                if known.as_ref() != Some(&leader) {
                    info!(leader, "standing by");
                }
                known = Some(leader);
            } else if let Some(lease) = self.claim().await? {
                return Ok(lease);
            }
            sleep(ASK_EVERY).await;
        }
    }

    async fn claim(&self) -> Result<Option<Lease>> {
        let id = self.client.call(Grant { seconds: LEASE.as_secs() as i64 }).await?.lease;
        let put = Put { key: self.leader_key(), value: self.name.clone().into(), lease: id };
        let claim = Transaction {
            only_if: CreatedAt::new(self.leader_key(), 0),
            then: vec![Operation { put: Some(put), delete: None }],
        };
        let outcome = self.client.call(claim).await?;
        let lease = Lease { election: self.clone(), id, revision: outcome.header.revision };
        Ok(outcome.succeeded.then_some(lease))
    }

    fn leader_key(&self) -> String {
        format!("{}/leader", self.prefix)
    }

    fn state_key(&self, key: &str) -> String {
        format!("{}/state/{key}", self.prefix)
    }
}

/// The keys that start with `directory`, which ends in a slash.
fn under(directory: &str) -> Range {
    let end = format!("{}0", directory.strip_suffix('/').unwrap_or(directory));
    Range { key: directory.into(), end, ..Range::default() }
}

impl Lease {
    pub(super) async fn read(&self) -> Result<Pairs> {
        let directory = self.election.state_key("");
        let mut page = Range { limit: KEYS_PER_PAGE, ..under(&directory) };
        let mut pairs = Pairs::new();
        loop {
            let found = self.election.client.call(page.clone()).await?;
            for pair in found.pairs {
                page.key = format!("{}\0", pair.key);
                pairs.insert(pair.key.strip_prefix(&directory).unwrap_or("").into(), pair.value);
            }
            if !found.more {
                return Ok(pairs);
            }
        }
    }

    pub(super) async fn write(&self, write: Write) -> Result<()> {
        let election = &self.election;
        let puts = write.put.into_iter().map(|(key, value)| {
            let put = Put { key: election.state_key(&key), value, lease: 0 };
            Operation { put: Some(put), delete: None }
        });
        let delete = write.delete.map(|keys| {
            let (key, end) = (election.state_key(&keys.start), election.state_key(&keys.end));
            Operation { put: None, delete: Some(Range { key, end, ..Range::default() }) }
        });
        let only_if = CreatedAt::new(election.leader_key(), self.revision);
        let fenced = Transaction { only_if, then: puts.chain(delete).collect() };
        // A slow disk or an election within etcd is no reason to end the term.
        let deadline = Instant::now() + LEASE;
        loop {
            match election.client.call(fenced.clone()).await {
                Ok(outcome) if outcome.succeeded => return Ok(()),
                Ok(_) => bail!("the lease in etcd has been lost"),
                Err(error) if Instant::now() > deadline => return Err(error),
                Err(_) => sleep(ASK_EVERY).await,
            }
        }
    }

    pub(super) async fn keep_alive(&self) -> anyhow::Error {
        tokio::select! {
            lost = self.renew() => lost,
            never = self.compact() => match never {},
        }
    }

    async fn renew(&self) -> anyhow::Error {
        let mut expires = Instant::now() + LEASE;
        let mut cause = anyhow!("etcd did not answer");
        loop {
            let asked = Instant::now();
            let renewal = self.election.client.call(KeepAlive { lease: self.id });
            match timeout_at(expires, renewal).await {
                Ok(Ok(granted)) if granted.seconds > 0 => expires = asked + LEASE,
                Ok(Ok(_)) => return anyhow!("the lease in etcd has been lost"),
                Ok(Err(error)) => cause = error,
                Err(_) => {}
            }
            if Instant::now() >= expires {
                return cause.context("cannot renew the lease");
            }
            sleep(RENEW_EVERY).await;
        }
    }

    /// By default etcd keeps every old value until it is full. Its history can be dropped only as
    /// a whole, so that is done only where it holds nobody else's keys.
    async fn compact(&self) -> std::convert::Infallible {
        loop {
            sleep(COMPACT_EVERY).await;
            if let Err(error) = self.compact_if_alone().await {
                debug!(%error, "did not compact etcd");
            }
        }
    }

    async fn compact_if_alone(&self) -> Result<()> {
        let Election { client, prefix, .. } = &self.election;
        let every_key = Range { key: "\0".into(), end: "\0".into(), ..Range::default() };
        let all = client.call(Range { count_only: true, ..every_key }).await?;
        let ours = client.call(Range { count_only: true, ..under(&format!("{prefix}/")) }).await?;
        if all.count == ours.count && all.header.revision == ours.header.revision {
            client.call(Compact { revision: all.header.revision }).await?;
        }
        Ok(())
    }

    pub(super) async fn revoke(&self) {
        if let Err(error) = self.election.client.call(Revoke { lease: self.id }).await {
            debug!(%error, "the lease is left to expire");
        }
    }
}
