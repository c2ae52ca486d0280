//! Carries a new revision down an object's update tree.
//!
//! Only a short message is pushed. Each node then fetches from the one above, which keeps the
//! revision pinned until its branches are done. So the bytes travel as ordinary fills: behind the
//! same fences, and shared with any client that asks meanwhile.

use enroute_proto::{Branch, Deliver, Delivered, Hop};
use futures_util::{StreamExt, future::join, stream};

use super::fetch;
use crate::{
    cluster::Member,
    fill::Purpose,
    node::PlannedCopy,
    observe::{self, Counter},
    store::Pin,
};

const BRANCHES_AT_ONCE: usize = 32;

/// Fetches what `deliver` names, makes this node's copies from it, and hands it on. The first hop
/// of the answer is this node's own.
pub(in crate::cluster) async fn relay(member: &Member, deliver: Deliver) -> Delivered {
    let Member { node, cluster } = member;
    let Deliver { sequence, object, versions, origin } = deliver;
    let plan = cluster.planned.of(&object).unwrap_or_default();
    let mut own = Hop { to: node.settings().config.name.clone(), versions, ..Hop::default() };
    let (cache, mut pins) = (node.assignments(), Vec::<Pin>::new());
    let copy = |version| PlannedCopy { origin, object: &object, version, samples: &plan.samples };
    for version in &own.versions {
        pins.extend(cache.pin_in_transit(copy(version)));
        match cache.hold(copy(version), Purpose::Update).await {
            Ok(fetched) => own.bytes += fetched.bytes,
            Err(failure) => own.error = failure.to_string(),
        }
    }
    if own.error.is_empty() {
        observe::add(Counter::UpdatesReceived, 1);
        observe::add(Counter::UpdateBytes, own.bytes);
    }
    for version in plan.branches.iter().flat_map(|branch| &branch.versions) {
        pins.extend(cache.pin_in_transit(copy(version)));
        // If this fails, so does the branch's own fetch, and that says why.
        drop(cache.hold(copy(version), Purpose::UpdateBelow).await);
    }
    let deliveries = plan.branches.iter().map(|Branch { node: to, versions }| {
        hand_on(
            member,
            to,
            Deliver { sequence, object: object.clone(), versions: versions.clone(), origin },
        )
    });
    let deliveries = stream::iter(deliveries.collect::<Vec<_>>()).buffered(BRANCHES_AT_ONCE);
    let (below, _) = join(deliveries.concat(), fetch::fill(&cache, &plan)).await;
    cluster.planned.expected.lock().remove(&object);
    cluster.planned.wake_filler();
    Delivered { sequence, hops: [own].into_iter().chain(below).collect() }
}

async fn hand_on(Member { node, cluster }: &Member, to: &str, deliver: Deliver) -> Vec<Hop> {
    let around = cluster.neighbourhood.load_full();
    let mut hops = match around.deliver(to, &deliver, cluster.progress.begun()).await {
        Ok(delivered) => delivered.hops,
        Err(error) => {
            let (to, error) = (to.into(), error.to_string());
            vec![Hop { to, versions: deliver.versions, error, ..Hop::default() }]
        }
    };
    if let Some(first) = hops.first_mut() {
        first.from = node.settings().config.name.clone();
    }
    hops
}
