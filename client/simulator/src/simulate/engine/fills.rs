//! Nodes fetching their assignments in the background, at the pace that real ones keep.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use super::Item;
use super::figures::Purpose;
use super::network::{Ask, Network};
use super::reports::Reports;

/// The objects that one node fills at a time.
const LANES: f64 = 8.0;
/// Fills take half of a link, or 64 MB/s of one whose bandwidth is not known.
const UNKNOWN_LINK_MS_PER_BYTE: f64 = 1e3 / 64e6;

pub(super) struct Fills {
    /// Each node's objects still to fill, the most valuable last.
    queues: Vec<Vec<u64>>,
    /// When each node with such objects starts on the next.
    due: BinaryHeap<Reverse<(Duration, usize)>>,
}

impl Fills {
    pub(super) fn new(nodes: usize) -> Self {
        Self { queues: vec![Vec::new(); nodes], due: BinaryHeap::new() }
    }

    /// Replaces what `node` has to fill.
    pub(super) fn queue(&mut self, node: usize, objects: Vec<u64>, now: Duration) {
        if self.queues[node].is_empty() && !objects.is_empty() {
            self.due.push(Reverse((now, node)));
        } else if objects.is_empty() {
            self.due.retain(|&Reverse((_, other))| other != node);
        }
        self.queues[node] = objects;
    }

    pub(super) fn run_until<R: Reports>(
        &mut self,
        network: &mut Network<R::Item>,
        objects: &R,
        until: Duration,
    ) {
        while let Some(&Reverse((now, node))) = self.due.peek().filter(|due| due.0.0 < until) {
            self.due.pop();
            let object = self.queues[node].pop().and_then(|id| objects.real(id));
            let ms = object.map_or(0.0, |object| fill(network, node, object, now));
            let busy = Duration::try_from_secs_f64(ms / 1e3).unwrap_or_default();
            if !self.queues[node].is_empty() {
                self.due.push(Reverse((now.saturating_add(busy), node)));
            }
        }
    }
}

/// Makes an object's assigned copies at `node`, the most detailed first, once the nodes above have
/// made theirs. Returns how long that holds up the node's next fill, in ms.
fn fill<I: Item>(network: &mut Network<I>, node: usize, object: &I, now: Duration) -> f64 {
    let place = &network.scenario.cluster.nodes[node];
    if let Some(parent) = place.parent {
        fill(network, parent, object, now);
    }
    let (mut ms, mut bytes) = (0.0, 0);
    let unfilled = network.caches[node].unfilled(object.id());
    for version in unfilled.into_iter().filter(|&version| object.has(version)) {
        let most_steps = network.caches[node].steps_to_pin(object, version);
        let answer =
            network.answer(node, Ask { object, version, purpose: Purpose::Fill, most_steps, now });
        ms += answer.ms;
        bytes += if answer.hops > 0 { object.size(version) } else { 0 };
    }
    let per_byte = 2.0 * place.link.per_byte;
    (ms / LANES)
        .max(bytes as f64 * if per_byte > 0.0 { per_byte } else { UNKNOWN_LINK_MS_PER_BYTE })
}
