//! The node's link to the coordinator. Requests never wait for it, but to catch up.

mod join;
mod log;
mod report;
mod session;

use std::{collections::VecDeque, convert::Infallible, sync::Arc, time::Duration};

use anyhow::bail;
use enroute_proto::{Filled, Hello, NodeConfig, Plan};
use tokio::{sync::watch, time::sleep};
use tokio_util::sync::DropGuard;

pub(super) use self::join::Leader;
use self::join::{Coordinators, Joined, Refusal};
use super::{
    host::Host,
    plan::{self, Part},
    purge,
    saved::{Bookmark, Saved},
    trust::Contact,
};
use crate::Options;

/// Between tries to join: at first, and at most. Each is shortened by chance, by up to half.
const RETRY_PAUSE: [Duration; 2] = [Duration::from_millis(50), Duration::from_secs(1)];
const MOST_REASONS: usize = 8;

/// What outlasts one stream.
pub(super) struct Control {
    name: String,
    coordinators: Coordinators,
    saved: Saved,
    /// What has been applied, and what of that is on disk.
    bookmark: watch::Sender<Bookmark>,
    durable: watch::Sender<Bookmark>,
    /// The last that were accepted.
    config: watch::Sender<NodeConfig>,
    part: watch::Sender<Arc<Part>>,
    filled: watch::Sender<Option<Filled>>,
}

/// A [`Control`], how its first try to join went, and the filler.
pub(super) struct Started(Control, Result<Joined, Refusal>, DropGuard);

/// Starts the node with the coordinator's configuration or, if none answers, with the last one.
pub(super) async fn start(
    options: &Options,
    name: &str,
    addresses: &[String],
) -> anyhow::Result<(Host, Started)> {
    let saved = Saved::open(options.data_dir.as_deref())?;
    let last = saved.load::<NodeConfig>().filter(|config| config.name == name);
    let bookmark = last.as_ref().and_then(|_| saved.load::<Bookmark>());
    let plan = bookmark.as_ref().and_then(|_| saved.load::<Plan>()).unwrap_or_default();
    let bookmark = bookmark.unwrap_or_default();
    let control = Control {
        name: name.into(),
        coordinators: Coordinators::new(addresses, &options.security)?,
        saved,
        bookmark: watch::Sender::new(bookmark.clone()),
        durable: watch::Sender::new(bookmark.clone()),
        config: watch::Sender::default(),
        part: watch::Sender::new(Arc::new(Part::from_message(plan))),
        filled: watch::Sender::default(),
    };
    let mut retry = Retry::default();
    let (config, joined) = loop {
        match (control.join().await, &last) {
            (Ok(joined), _) => break (joined.config.clone(), Ok(joined)),
            (Err(refusal @ (Refusal::Unknown(_) | Refusal::Token)), _) => bail!(refusal),
            (Err(refusal), Some(last)) => {
                tracing::warn!("starting from the last configuration and plan");
                break (last.clone(), Err(refusal));
            }
            (Err(refusal), None) => retry.after(&refusal).await,
        }
    };
    let disk = config.disk.as_ref().map(|disk| disk.path.clone());
    let host = Host::start(options, config, Some(&bookmark)).await?;
    control.bookmark.send_modify(|bookmark| bookmark.disk = disk);
    host.member.cluster.planned.adopt(Arc::clone(&control.part.borrow()));
    let filler = plan::start_filler(host.member.clone(), control.filled.clone())?;
    Ok((host, Started(control, joined, filler)))
}

impl Started {
    pub(super) async fn run(self, host: &mut Host) -> Infallible {
        let Self(control, first, _filler) = self;
        let member = host.member.clone();
        let contact = member.cluster.contact.as_ref().expect("the node has a bookmark");
        tokio::select! {
            never = control.stay_joined(host, contact, first) => never,
            never = control.save_bookmarks() => never,
            never = control.save_orders() => never,
            never = purge::forward_changes(&member.cluster) => never,
        }
    }
}

impl Control {
    async fn join(&self) -> Result<Joined, Refusal> {
        let Bookmark { log_id, sequence, .. } = self.durable.borrow().clone();
        let (term, epoch) = (self.term_in(&log_id), self.part.borrow().epoch);
        self.coordinators
            .join(Hello {
                name: self.name.clone(),
                log_id,
                term,
                epoch,
                sequence,
                ..Hello::default()
            })
            .await
    }

    /// The newest term that the node has seen in this log.
    fn term_in(&self, log_id: &str) -> u64 {
        let bookmark = self.bookmark.borrow();
        if bookmark.log_id == log_id { bookmark.term } else { 0 }
    }

    async fn stay_joined(
        &self,
        host: &mut Host,
        contact: &Contact,
        first: Result<Joined, Refusal>,
    ) -> Infallible {
        let (mut first, mut retry) = (Some(first), Retry::default());
        loop {
            let sessions = async {
                loop {
                    let joined = match first.take() {
                        Some(first) => first,
                        None => self.join().await,
                    };
                    let refusal = match joined {
                        Ok(joined) => session::run(self, host, contact, joined, &mut retry).await,
                        Err(refusal) => refusal,
                    };
                    match refusal {
                        Refusal::Unknown(_) => contact.dismissed(),
                        _ => contact.cut_off(),
                    }
                    retry.after(&refusal).await;
                }
            };
            tokio::select! {
                biased;
                () = contact.suspension() => tracing::warn!("the process was held up; joining afresh"),
                never = sessions => return never,
            }
        }
    }

    /// Many invalidations share one write.
    async fn save_bookmarks(&self) -> Infallible {
        let mut applied = self.bookmark.subscribe();
        loop {
            let bookmark = applied.borrow_and_update().clone();
            if bookmark == *self.durable.borrow() {
                drop(applied.changed().await);
                continue;
            }
            let record = bookmark.clone();
            if self.saved.store(move || record).await {
                self.durable.send_replace(bookmark);
            } else {
                sleep(RETRY_PAUSE[1]).await;
            }
        }
    }

    async fn save_orders(&self) -> Infallible {
        let (mut configs, mut parts) = (self.config.subscribe(), self.part.subscribe());
        // The first session may have accepted its configuration before this first runs.
        if !configs.borrow().name.is_empty() {
            configs.mark_changed();
        }
        loop {
            tokio::select! {
                biased;
                _ = configs.changed() => {
                    let config = configs.borrow_and_update().clone();
                    self.saved.store(move || config).await
                }
                _ = parts.changed() => {
                    let part = Arc::clone(&parts.borrow_and_update());
                    self.saved.store_encoded::<Plan>(move || part.encode()).await
                }
            };
        }
    }
}

/// Paces the tries to join, and logs each new reason once.
#[derive(Default)]
struct Retry {
    pause: Duration,
    /// The last few, since one fault can show in several ways by turns.
    reasons: VecDeque<String>,
}

impl Retry {
    async fn after(&mut self, refusal: &Refusal) {
        let reason = refusal.to_string();
        if !self.reasons.contains(&reason) {
            tracing::warn!("{reason}; still trying");
            self.reasons.truncate(MOST_REASONS - 1);
            self.reasons.push_front(reason);
        }
        self.pause = (self.pause * 2).clamp(RETRY_PAUSE[0], RETRY_PAUSE[1]);
        sleep(self.pause.mul_f64(rand::random_range(0.5..1.0))).await;
    }
}
