//! Purges and updates: log them, wait for every node, and send a new revision down its tree.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use enroute_proto::{Deliver, Hop, Selector, UpdateOutcome, UpdateProgress, selector::Kind};
use enroute_protocol::coordinator::excerpt;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::{
    sync::Semaphore,
    time::{Instant, timeout},
};
use tracing::info;

use crate::{
    changes::Changes,
    config::Config,
    log::UpdateLog,
    members::{Members, confirm},
    names,
    planning::Planning,
    refusal::Refusal,
    removals::{Removals, unmatched},
    tenure::Tenure,
};

/// The most updates that may be on their way at once.
const UNDER_WAY: usize = 1024;
const DELIVER_TIMEOUT: Duration = Duration::from_secs(120);
/// A tenth of the update log.
const MOST_SELECTORS: usize = 10_000;
const REMEMBERED: usize = 50;

pub(crate) struct Updates {
    tenure: Arc<Tenure>,
    config: Arc<Config>,
    members: Arc<Members>,
    log: Arc<UpdateLog>,
    planning: Arc<Planning>,
    removals: Arc<Removals>,
    changes: Changes,
    places: Arc<Semaphore>,
    /// Newest first.
    recent: Mutex<VecDeque<(Instant, UpdateProgress)>>,
}

impl Updates {
    pub(crate) fn new(
        tenure: &Arc<Tenure>,
        config: &Arc<Config>,
        members: &Arc<Members>,
        log: &Arc<UpdateLog>,
        planning: &Arc<Planning>,
        removals: &Arc<Removals>,
    ) -> Self {
        Self {
            tenure: Arc::clone(tenure),
            config: Arc::clone(config),
            members: Arc::clone(members),
            log: Arc::clone(log),
            planning: Arc::clone(planning),
            removals: Arc::clone(removals),
            changes: Changes::default(),
            places: Arc::new(Semaphore::new(UNDER_WAY)),
            recent: Mutex::default(),
        }
    }

    /// Newest first, without the nodes that they have reached.
    pub(crate) fn recent(&self) -> Vec<UpdateProgress> {
        let aged = |(logged, progress): &(Instant, UpdateProgress)| UpdateProgress {
            age_seconds: logged.elapsed().as_secs_f64(),
            ..progress.clone()
        };
        self.recent.lock().iter().map(aged).collect()
    }

    fn remember(&self, progress: UpdateProgress) {
        let mut recent = self.recent.lock();
        let at = recent.partition_point(|(_, other)| other.sequence > progress.sequence);
        recent.insert(at, (Instant::now(), progress));
        recent.truncate(REMEMBERED);
    }

    fn amend(&self, sequence: u64, change: impl FnOnce(&mut UpdateProgress)) {
        let mut recent = self.recent.lock();
        if let Some((_, progress)) = recent.iter_mut().find(|(_, it)| it.sequence == sequence) {
            change(progress);
        }
    }

    pub(crate) async fn purge(&self, typed: &[Selector]) -> Result<UpdateOutcome, Refusal> {
        if !(1..=MOST_SELECTORS).contains(&typed.len()) {
            let help = format!("a purge takes 1 to {MOST_SELECTORS} paths, not {}", typed.len());
            return Err(Refusal::Invalid(help));
        }
        let file = self.config.current();
        let selected = |one| match names::selected(one, &file) {
            Err(why) if typed.len() > 1 => {
                Err(Refusal::Invalid(format!("{:?}: {why}", describe(one).1)))
            }
            selected => selected,
        };
        let entries: Vec<_> = typed.iter().map(selected).collect::<Result<_, _>>()?;
        let (mut outcome, sequences) =
            self.tenure.during(self.invalidate(entries.concat(), false)).await?;
        let mut sequences = sequences.as_slice();
        let mut count =
            |own: &Vec<_>| self.removals.take(sequences.split_off(..own.len()).unwrap_or_default());
        let counts: Vec<u64> = entries.iter().map(&mut count).collect();
        outcome.removed = counts.iter().copied().fold(0, u64::saturating_add);
        let unmatched = unmatched(&entries, &counts).map(|at| typed[at].text());
        outcome.unmatched = unmatched.filter(|text| !text.is_empty()).map(String::from).collect();
        Ok(outcome)
    }

    /// Returns the newest entry's sequence number.
    pub(crate) async fn changed(&self, objects: Vec<String>) -> Result<u64, Refusal> {
        let members = self.members.of(&self.config.current());
        self.tenure.during(self.changes.log(objects, &self.log, &members)).await
    }

    /// Nodes of the first release report a client's change as they forward a `PURGE` of one object,
    /// so both count as changes.
    pub(crate) async fn purge_for_node(&self, object: &str) -> Result<UpdateOutcome, Refusal> {
        let sequence = self.changed(names::objects(object, &self.config.current())?).await?;
        self.tenure.during(async { Ok(self.confirmed(sequence).await) }).await
    }

    /// Carries on if the caller leaves, since nodes are waiting for the new revision.
    pub(crate) async fn update(self: Arc<Self>, path: &str) -> Result<UpdateOutcome, Refusal> {
        if path.ends_with('*') {
            return Err(Refusal::Invalid("an update takes one object; purge a prefix".into()));
        }
        let objects = names::objects(path, &self.config.current())?;
        let place = Arc::clone(&self.places).try_acquire_owned();
        let place = place.map_err(|_| Refusal::Busy)?;
        let task = tokio::spawn(async move {
            let _place = place;
            self.tenure.during(self.renew(objects)).await
        });
        task.await?
    }

    async fn renew(&self, objects: Vec<String>) -> Result<UpdateOutcome, Refusal> {
        let path = |name: &String| Selector { kind: Some(Kind::Path(name.clone())) };
        let (outcome, sequences) =
            self.invalidate(objects.iter().map(path).collect(), true).await?;
        let removed = self.removals.take(&sequences);
        let mut deliveries = Vec::new();
        if let Some(published) = self.planning.published() {
            for (object, sequence) in objects.iter().zip(sequences) {
                let tree = published.update_tree(object);
                self.amend(outcome.sequence, |it| it.links += tree.len() as u64);
                let tops = tree.into_iter().filter(|hop| hop.from.is_empty());
                let origin = published.origin_of(object);
                deliveries.extend(tops.map(|top| self.deliver(object, origin, sequence, top)));
            }
        }
        let noted = deliveries.into_iter().map(async |delivery| {
            let hops = delivery.await;
            let failed = hops.iter().filter(|hop| !hop.error.is_empty()).count() as u64;
            self.amend(outcome.sequence, |progress| {
                progress.delivered += hops.len() as u64 - failed;
                progress.failed += failed;
            });
            hops
        });
        let hops = join_all(noted).await.concat();
        // Nodes follow their newest plan, so the tree may have changed on the way.
        self.amend(outcome.sequence, |progress| progress.links = hops.len() as u64);
        Ok(UpdateOutcome { hops, removed, ..outcome })
    }

    /// Logs `selected`, which is not empty, and waits for the nodes. Also returns each one's sequence.
    async fn invalidate(
        &self,
        selected: Vec<Selector>,
        update: bool,
    ) -> Result<(UpdateOutcome, Vec<u64>), Refusal> {
        let (kind, mut target) = describe(&selected[0]);
        let kind = if update { "update" } else { kind };
        if !update && selected.len() > 1 {
            target += &format!(" and {} more", selected.len() - 1);
        }
        let sequences = self.log.append(&selected, update).await?;
        let sequence = sequences.iter().copied().max().unwrap_or_default();
        info!(sequence, kind, ?target, "logged an invalidation");
        let kind = kind.into();
        self.remember(UpdateProgress { sequence, kind, target, ..Default::default() });
        Ok((self.confirmed(sequence).await, sequences))
    }

    /// Waits for the nodes to apply `sequence`.
    async fn confirmed(&self, sequence: u64) -> UpdateOutcome {
        let members = self.members.of(&self.config.current());
        let mut outcome = UpdateOutcome { sequence, ..UpdateOutcome::default() };
        for (member, is_reached) in members.iter().zip(confirm(&members, sequence).await) {
            if is_reached && member.state.borrow().protocol == 0 {
                outcome.uncounted.push(member.name.clone());
            }
            let list = if is_reached { &mut outcome.reached } else { &mut outcome.unreached };
            list.push(member.name.clone());
        }
        outcome
    }

    /// Has the node at the end of `top`, a link from the origin, fetch and pass on the revision.
    async fn deliver(&self, object: &str, origin: u64, sequence: u64, top: Hop) -> Vec<Hop> {
        let (object, versions) = (object.into(), top.versions.clone());
        let order = Deliver { sequence, object, versions, origin };
        let error = match self.members.named(&top.to).deliver(order) {
            Ok(hops) => match timeout(DELIVER_TIMEOUT, hops).await {
                Ok(Ok(hops)) => return hops,
                Ok(Err(_)) => "the node is out of touch",
                Err(_) => "the node did not answer in time",
            },
            Err(refused) => refused,
        };
        vec![Hop { error: error.into(), ..top }]
    }
}

/// Its kind and its text, for people.
fn describe(selector: &Selector) -> (&'static str, String) {
    match &selector.kind {
        Some(Kind::Object(name) | Kind::Path(name) | Kind::Exact(name)) => {
            ("object", excerpt(name))
        }
        Some(Kind::Prefix(prefix)) => ("prefix", excerpt(prefix)),
        Some(Kind::Tag(tag)) => ("tag", excerpt(tag)),
        Some(Kind::All(_)) | None => ("all", String::new()),
    }
}
