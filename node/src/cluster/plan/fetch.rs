//! Gets the copies that are assigned of one object.

use std::{sync::Arc, time::Duration};

use enroute_proto::{Assignment, ObjectPlan};

use crate::{
    cluster::Member,
    failure::Failure,
    fill::Purpose,
    node::{Assignments, Held, PlannedCopy},
    settings::Settings,
};

/// How long a parent waits for the plan that its child already has.
const PLAN_LAG: Duration = Duration::from_secs(1);
/// A QoS replica is refreshed with a third of its lifetime left, or this much if that is less.
const LONGEST_LEAD: Duration = Duration::from_secs(60);

/// How long until an assignment needs work; `None` for never. Other copies than QoS replicas are
/// left to expire, and the next request revalidates them.
fn due_in(assignment: &Assignment, held: Option<&Held>) -> Option<Duration> {
    let Some(held) = held else { return Some(Duration::ZERO) };
    assignment.qos.then(|| held.fresh_for.saturating_sub(LONGEST_LEAD.min(held.lifetime / 3)))
}

pub(super) fn copy_of<'a>(plan: &'a ObjectPlan, version: &'a str) -> PlannedCopy<'a> {
    PlannedCopy { origin: plan.origin, object: &plan.object, version, samples: &plan.samples }
}

/// How long until any of an object's assignments needs work.
pub(super) fn next_due(cache: &Assignments<'_>, plan: &ObjectPlan) -> Option<Duration> {
    let due = |it: &Assignment| due_in(it, cache.held(copy_of(plan, &it.version)).as_ref());
    plan.assignments.iter().filter_map(due).min()
}

/// What came of filling one object.
#[derive(Default)]
pub(super) struct Fetch {
    pub(super) from_upstream: u64,
    /// By version.
    pub(super) failures: Vec<(String, Failure)>,
}

/// Fills what is due, the most detailed version first, so that the others are derived from it.
pub(super) async fn fill(cache: &Assignments<'_>, plan: &ObjectPlan) -> Fetch {
    let mut assignments: Vec<_> = plan.assignments.iter().collect();
    let versions = &cache.settings.versions;
    assignments.sort_by_cached_key(|it| versions.called(&it.version).ok().map(|it| it.by_detail()));
    let mut fetch = Fetch::default();
    for assignment in assignments {
        let copy = copy_of(plan, &assignment.version);
        let held = cache.held(copy);
        if due_in(assignment, held.as_ref()) != Some(Duration::ZERO) {
            continue;
        }
        // The filler may not have seen this epoch yet.
        let _pin = cache.pin(copy.object.into(), copy);
        let fetched = match held {
            Some(held) => cache.refresh(copy, held).await,
            None => cache.hold(copy, Purpose::Assignment).await,
        };
        match fetched {
            Ok(fetched) => fetch.from_upstream += fetched.from_upstream,
            Err(failure) => fetch.failures.push((assignment.version.clone(), failure)),
        }
    }
    fetch
}

/// Whether `before` had the node fill by a guess, and `now` has a client's own request. What the guess
/// got may be a 200 that no client would get, such as a placeholder for a missing `Referer`.
pub(super) fn replaces_a_guess(before: &ObjectPlan, now: &ObjectPlan) -> bool {
    let is_sampled = |plan: &ObjectPlan| plan.samples.iter().any(|sample| sample.vary.is_some());
    before.assignments.iter().any(|it| it.qos) && !is_sampled(before) && is_sampled(now)
}

/// Asks the origin for each assigned copy again. One that fails stays as it is.
pub(super) async fn validate(cache: &Assignments<'_>, plan: &ObjectPlan) {
    for assignment in &plan.assignments {
        drop(cache.validate(copy_of(plan, &assignment.version)).await);
    }
}

/// Parents before children: a node that is asked for a child's assignment of `epoch` first gets
/// its own copies of the object, so that one transfer from above serves them both. The child waits
/// for this, so it runs under the `settings` that the child's request was admitted under.
pub(in crate::cluster) async fn fill_first(
    member: &Member,
    settings: &Arc<Settings>,
    object: &str,
    epoch: u64,
) {
    let Member { node, cluster } = member;
    if cluster.planned.epoch() < epoch && cluster.is_in_touch() {
        cluster.planned.reach(epoch, PLAN_LAG).await;
    }
    if let Some(plan) = cluster.planned.of(object).filter(|_| !cluster.planned.is_paused(object)) {
        fill(&node.assignments_under(Arc::clone(settings)), &plan).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_qos_replica_is_refreshed_and_that_before_it_expires() {
        let due = |qos, held: Option<(u64, u64)>| {
            let held = held.map(|(fresh_for, lifetime)| Held {
                bytes: 1,
                fresh_for: Duration::from_secs(fresh_for),
                lifetime: Duration::from_secs(lifetime),
            });
            due_in(&Assignment { qos, ..Assignment::default() }, held.as_ref()).map(|d| d.as_secs())
        };
        assert_eq!(due(false, None), Some(0));
        assert_eq!(due(false, Some((0, 30))), None);
        assert_eq!(due(true, Some((30, 30))), Some(20));
        assert_eq!(due(true, Some((9, 30))), Some(0));
        assert_eq!(due(true, Some((3600, 3600))), Some(3540));
    }
}
