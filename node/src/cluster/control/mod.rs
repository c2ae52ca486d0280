//! Drives the node's end of the protocol. [`Machine`] decides, and this carries its actions out.

mod link;
mod report;

use std::{convert::Infallible, sync::Arc, time::Instant};

use enroute_proto::{Delivered, Filled, Listening, Report};
use enroute_protocol::node::{Action, Event, Machine, Setup};
use tokio::{
    sync::{mpsc, watch},
    task::JoinSet,
    time::sleep_until,
};
use tokio_util::sync::DropGuard;

use self::link::Link;
use super::{Member, host::Host, plan, purge, saved::Saved};
use crate::Options;

struct Driver<'a> {
    machine: Machine,
    options: &'a Options,
    /// `None` until the node has a configuration.
    host: &'a mut Option<Host>,
    link: Link,
    saved: Arc<Saved>,
    /// Purges and writes, which outlast a stream, and deliveries, which do not.
    work: JoinSet<Event>,
    deliveries: JoinSet<Delivered>,
    /// The reporter, and what forwards clients' changes.
    background: JoinSet<()>,
    collects: watch::Sender<u64>,
    reports: (mpsc::Sender<Report>, mpsc::Receiver<Report>),
    filled: (watch::Sender<Option<Filled>>, watch::Receiver<Option<Filled>>),
    _filler: Option<DropGuard>,
}

/// Keeps the node in its cluster. It puts the running node into `host`, to be drained afterwards.
pub(super) async fn run(
    options: &Options,
    name: &str,
    addresses: &[String],
    host: &mut Option<Host>,
) -> anyhow::Result<Infallible> {
    let saved = Arc::new(Saved::open(options.data_dir.as_deref())?);
    let (restored, link) = (saved.restore(), Link::new(addresses, &options.security)?);
    let setup = Setup {
        name: name.into(),
        process: rand::random_range(1..=u64::MAX),
        directory: saved.identity(),
        coordinators: link.addresses(),
    };
    let mut driver = Driver {
        machine: Machine::new(Instant::now(), setup, restored),
        options,
        host,
        link,
        saved,
        work: JoinSet::new(),
        deliveries: JoinSet::new(),
        background: JoinSet::new(),
        collects: watch::Sender::new(0),
        reports: mpsc::channel(1),
        filled: watch::channel(None),
        _filler: None,
    };
    loop {
        while let Some(action) = driver.machine.next_action() {
            driver.act(action).await?;
        }
        driver.link.send(|| driver.machine.next_message(Instant::now()));
        let event = driver.next_event().await?;
        driver.handle(event);
    }
}

impl Driver<'_> {
    /// Fails if a task has panicked, since the machine would wait for it for ever.
    async fn next_event(&mut self) -> anyhow::Result<Event> {
        let Self { machine, filled: (_, filled), reports: (_, reports), .. } = self;
        Ok(tokio::select! {
            event = self.link.next(machine.wants_message()) => event,
            Some(done) = self.work.join_next() => done?,
            Some(delivered) = self.deliveries.join_next() => Event::Delivered(delivered?),
            Some(report) = reports.recv(), if machine.wants_report() => Event::Report(report),
            Ok(()) = filled.changed() => {
                filled.borrow_and_update().clone().map_or(Event::Wake, Event::Filled)
            }
            () = sleep_until(machine.wake_at().into()) => Event::Wake,
        })
    }

    fn handle(&mut self, event: Event) {
        self.machine.handle(Instant::now(), event);
        let Some(Host { member: Member { cluster, .. }, .. }) = self.host else { return };
        cluster.progress.publish(self.machine.positions());
        if let Some(contact) = &cluster.contact {
            contact.publish(self.machine.contact());
        }
    }

    async fn act(&mut self, action: Action) -> anyhow::Result<()> {
        match (action, &mut *self.host) {
            (Action::Join(hello), _) => self.link.join(&hello),
            (Action::Follow(coordinator), _) => {
                self.link.follow(coordinator);
                self.share_link();
            }
            (Action::Leave, _) => {
                self.link.leave();
                self.deliveries = JoinSet::new();
                self.share_link();
            }
            (Action::GiveUp(why), _) => anyhow::bail!(why),
            (Action::Save(record), _) => {
                let saved = Arc::clone(&self.saved);
                self.work.spawn_blocking(move || Event::Saved(record.file(), saved.save(record)));
            }
            (Action::Collect(id), _) => drop(self.collects.send_replace(id)),
            (Action::Count(request), _) => self.link.count(request),
            (Action::Start { config, empty_disk }, _) => {
                let host = Host::start(self.options, *config, Some(&self.machine), empty_disk);
                match host.await {
                    Ok(host) => self.adopt(host)?,
                    Err(error) => {
                        let error = Some(format!("{error:#}"));
                        self.handle(Event::Configured(Listening::default(), error));
                    }
                }
            }
            (Action::Configure(config), Some(host)) => {
                let error = host.configure(&config).err().map(|error| format!("{error:#}"));
                let listening = host.listening();
                self.handle(Event::Configured(listening, error));
            }
            (Action::Purge { selectors, updated }, Some(host)) => {
                let Member { node, cluster } = host.member.clone();
                updated.iter().for_each(|object| cluster.planned.expect(object));
                self.work.spawn(async move {
                    let removed = node.purge(selectors).await;
                    cluster.planned.wake_filler();
                    Event::Purged(removed.map_err(|error| error.to_string()))
                });
            }
            (Action::Adopt(part), Some(host)) => {
                // So that the filler's next word goes up, even if it is the same as its last.
                self.filled.0.send_replace(None);
                host.member.cluster.planned.adopt(part);
            }
            (Action::Deliver(order), Some(host)) => {
                let member = host.member.clone();
                self.deliveries.spawn(async move { plan::relay(&member, order).await });
            }
            (action, None) => anyhow::bail!("the node has not started, and cannot {action:?}"),
        }
        Ok(())
    }

    /// Takes on the node that has just started.
    fn adopt(&mut self, host: Host) -> anyhow::Result<()> {
        let (member, listening) = (host.member.clone(), host.listening());
        *self.host = Some(host);
        self._filler = Some(plan::start_filler(member.clone(), self.filled.0.clone())?);
        let reporter =
            report::repeat(member.clone(), self.collects.subscribe(), self.reports.0.clone());
        self.background.spawn(async move { reporter.await.unwrap_or(()) });
        self.background
            .spawn(async move { match purge::forward_changes(&member.cluster).await {} });
        self.share_link();
        self.handle(Event::Configured(listening, None));
        Ok(())
    }

    /// Lets requests call the coordinator that is followed.
    fn share_link(&self) {
        if let Some(host) = &self.host {
            host.member.cluster.leader.set(self.link.channel());
        }
    }
}
