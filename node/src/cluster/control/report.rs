//! What the node tells the coordinator of its own accord.

use std::{iter, time::Duration};

use enroute_proto::{NodeStats, ObjectReport, Report};
use prost::Message;
use tokio::{
    sync::{mpsc, watch},
    time::{Instant, sleep_until},
};

use crate::{
    cluster::Member,
    observe::{self, Counter, total},
};

const BATCH_OBJECTS: usize = 5000;
/// Names may be long, and gRPC takes 4 MiB.
const BATCH_BYTES: usize = 1 << 20;
const LEAST_INTERVAL_MS: u64 = 10;
/// Reporting an object costs more than serving it, so wide demand is left to add up for a while.
const PAUSE_PER_OBJECT: Duration = Duration::from_micros(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// Hands out a report at each interval, and for each id in `collects`, until nobody takes them.
pub(super) async fn repeat(
    member: Member,
    mut collects: watch::Receiver<u64>,
    reports: mpsc::Sender<Report>,
) -> Option<()> {
    let (mut last, mut next_demand) = (Instant::now(), Instant::now());
    loop {
        let interval = member.node.settings().config.report_interval_ms.max(LEAST_INTERVAL_MS);
        tokio::select! {
            biased;
            called = collects.changed() => {
                let id = called.ok().map(|()| *collects.borrow_and_update())?;
                send(&member, &reports, member.node.store.take_demand(), id).await?;
                continue;
            }
            () = sleep_until(last + Duration::from_millis(interval)) => last = Instant::now(),
        }
        if !member.cluster.is_in_touch() {
            // Demand adds up in the store meanwhile.
        } else if last < next_demand {
            send(&member, &reports, iter::empty(), 0).await?;
        } else {
            let objects = send(&member, &reports, member.node.store.take_demand(), 0).await?;
            next_demand = last + PAUSE_PER_OBJECT.mul_f64(objects as f64).min(LONGEST_PAUSE);
        }
    }
}

/// Reports the `demand`, and says for how many objects. The last batch has all else, and `collect_id`.
async fn send(
    member: &Member,
    reports: &mpsc::Sender<Report>,
    demand: impl Iterator<Item = ObjectReport>,
    collect_id: u64,
) -> Option<usize> {
    let (mut demand, mut count) = (demand.peekable(), 0);
    loop {
        let room = reports.reserve().await.ok()?;
        let objects = next_batch(&mut demand);
        count += objects.len();
        if demand.peek().is_none() {
            let links = member.cluster.neighbourhood.load().link_times();
            let (transcodes, stats) = (member.node.transcode_times(), Some(stats(member)));
            let rates = member.node.fitted_rates();
            room.send(Report { collect_id, objects, links, transcodes, stats, rates });
            return Some(count);
        }
        room.send(Report { objects, ..Report::default() });
    }
}

fn next_batch(demand: &mut impl Iterator<Item = ObjectReport>) -> Vec<ObjectReport> {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    while batch.len() < BATCH_OBJECTS
        && bytes < BATCH_BYTES
        && let Some(object) = demand.next()
    {
        bytes += object.encoded_len();
        batch.push(object);
    }
    batch
}

fn stats(member: &Member) -> NodeStats {
    let (held, traffic) = (member.node.stats(), observe::traffic());
    let pings = total(Counter::Pings);
    let sent = total(Counter::OriginRequests) + total(Counter::PeerRequests);
    NodeStats {
        used_bytes: held.used_bytes,
        assigned_bytes: held.assigned_bytes,
        disk_used_bytes: held.disk_used_bytes,
        copies: held.copies,
        updates_received: total(Counter::UpdatesReceived),
        update_bytes: total(Counter::UpdateBytes),
        upstream_requests: sent.saturating_sub(pings),
        upstream_bytes: total(Counter::OriginBytes) + total(Counter::PeerBytes),
        requests: traffic.requests,
        hits: traffic.hits,
        peer_requests: traffic.peer_requests,
        peer_hits: traffic.peer_hits,
        derived: traffic.derived,
        errors: traffic.errors,
        latency_sum_ms: traffic.latency_sum_ms,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_are_bounded_in_objects_and_bytes_and_lose_nothing() {
        for (count, name_bytes, sizes) in
            [(11_000, 1, [5000, 5000, 1000, 0]), (40, 60_000, [18, 18, 4, 0])]
        {
            let object = ObjectReport { object: "a".repeat(name_bytes), ..ObjectReport::default() };
            let mut demand = iter::repeat_n(object, count);
            assert_eq!(sizes.map(|_| next_batch(&mut demand).len()), sizes);
        }
    }
}
