//! Local search among one node's versions.

use super::ROUNDING;
use super::local::Local;
use crate::model::{MAX_VERSIONS, VersionSet, higher};

/// Adds, drops or swaps one version at a time, while that lowers cost and rent.
pub(super) fn improve(local: &Local, held: VersionSet) -> VersionSet {
    let mut held = held & local.candidates;
    for _ in 0..2 * local.candidates.len() {
        match best_change(local, held) {
            Some(better) => held = better,
            None => break,
        }
    }
    held
}

fn best_change(local: &Local, held: VersionSet) -> Option<VersionSet> {
    // What adding or dropping each version gains.
    let mut gain = [0.0; MAX_VERSIONS];
    for version in local.candidates.iter() {
        gain[version] = local.rent[version] * if held.contains(version) { 1.0 } else { -1.0 };
    }
    // Each client's cost now and without its source, and the clients of each source.
    let mut costs = [(0.0, 0.0); MAX_VERSIONS];
    let mut served = [VersionSet::EMPTY; MAX_VERSIONS];
    let mut at_stake = 0.0;
    for (at, client) in local.clients.iter().enumerate() {
        let now = local.cheapest(client, held);
        for source in local.sources_under(client, now.cost) {
            gain[source.version] += now.cost - source.cost;
        }
        if held.contains(now.version) {
            let without = local.cheapest(client, held.without(now.version)).cost;
            gain[now.version] -= without - now.cost;
            served[now.version] = served[now.version].with(at);
            costs[at] = (now.cost, without);
        }
        at_stake += client.unserved;
    }

    let mut best = (ROUNDING * at_stake, None);
    for version in local.candidates.iter() {
        if gain[version] > best.0 {
            best = (gain[version], Some(VersionSet(held.0 ^ 1 << version)));
        }
    }
    if best.1.is_some() {
        return best.1;
    }
    for dropped in held.iter() {
        let (mut swapped, mut rivals) = (gain, VersionSet::EMPTY);
        for at in served[dropped].iter() {
            let (now, without) = costs[at];
            for source in local.sources_under(&local.clients[at], without) {
                swapped[source.version] += without - higher(source.cost, now);
                rivals = rivals.with(source.version);
            }
        }
        for added in (rivals - held).iter() {
            if gain[dropped] + swapped[added] > best.0 {
                best = (gain[dropped] + swapped[added], Some(held.without(dropped).with(added)));
            }
        }
    }
    best.1
}
