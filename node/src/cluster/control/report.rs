//! What the node tells the coordinator of its own accord.

use std::{
    convert::Infallible,
    time::{Duration, Instant},
};

use enroute_proto::{NodeStats, ObjectReport, Report, node_message::Kind as Up};
use prost::Message;

use super::{Control, session::Outbox};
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

pub(super) async fn periodically(member: &Member, outbox: &Outbox) -> Infallible {
    let mut next_demand = Instant::now();
    loop {
        let interval = member.node.settings().config.report_interval_ms.max(LEAST_INTERVAL_MS);
        tokio::time::sleep(Duration::from_millis(interval)).await;
        let mut objects = Vec::new();
        if next_demand <= Instant::now() {
            objects = member.node.take_demand();
            let pause = PAUSE_PER_OBJECT.mul_f64(objects.len() as f64);
            next_demand = Instant::now() + pause.min(LONGEST_PAUSE);
        }
        send(member, outbox, objects, 0).await;
    }
}

/// Reports the demand in `objects`. The last batch has all else, and `collect_id`.
pub(super) async fn send(
    member: &Member,
    outbox: &Outbox,
    mut objects: Vec<ObjectReport>,
    collect_id: u64,
) {
    while let Some(batch) = split_batch(&mut objects) {
        outbox.send(Up::Report(Report { objects: batch, ..Report::default() })).await;
    }
    let links = member.cluster.neighbourhood.load().link_times();
    let (transcodes, stats) = (member.node.transcode_times(), Some(stats(member)));
    outbox.send(Up::Report(Report { collect_id, objects, links, transcodes, stats })).await;
}

/// A full batch, unless what is left fits one.
fn split_batch(objects: &mut Vec<ObjectReport>) -> Option<Vec<ObjectReport>> {
    let mut bytes = 0;
    let fitting = objects.iter().rev().take(BATCH_OBJECTS).take_while(|object| {
        let has_room = bytes < BATCH_BYTES;
        bytes += object.encoded_len();
        has_room
    });
    let rest = objects.len() - fitting.count();
    (rest > 0).then(|| objects.split_off(rest))
}

pub(super) async fn fills(control: &Control, outbox: &Outbox) -> Infallible {
    let mut filled = control.filled.subscribe();
    loop {
        drop(filled.changed().await);
        let news = filled.borrow_and_update().clone();
        if let Some(filled) = news {
            outbox.send(Up::Filled(filled)).await;
        }
    }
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
            [(11_000, 1, vec![5000, 5000]), (40, 60_000, vec![18, 18])]
        {
            let object = ObjectReport { object: "a".repeat(name_bytes), ..ObjectReport::default() };
            let mut objects = vec![object; count];
            let batches = std::iter::from_fn(|| split_batch(&mut objects));
            assert_eq!(batches.map(|batch| batch.len()).collect::<Vec<_>>(), sizes);
            assert_eq!(objects.len() + sizes.iter().sum::<usize>(), count);
        }
    }
}
