//! Does the harm, and undoes it.

use std::time::Instant;

use enroute_test_support::{Cluster, Origin, Signal};
use rand::{Rng, rngs::StdRng, seq::SliceRandom};
use tokio::time::{sleep, sleep_until};

use crate::{Length, NODES, history::History, millis};

const MOST_AT_ONCE: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Victim {
    Node(usize),
    Coordinator(usize),
}

#[derive(Clone, Copy, Debug)]
enum Harm {
    Kill,
    Drain,
    Pause,
    /// Between nodes and coordinators.
    CutControl,
    /// From the other nodes to this one.
    CutPeers,
    CutBoth,
}

/// Dealt from a shuffled pack, so that even a short run has every kind. True is for a coordinator.
const PACK: [(bool, Harm); 9] = [
    (false, Harm::Kill),
    (false, Harm::Drain),
    (false, Harm::Pause),
    (false, Harm::CutControl),
    (false, Harm::CutPeers),
    (false, Harm::CutBoth),
    (true, Harm::Kill),
    (true, Harm::Pause),
    (true, Harm::CutControl),
];

struct Fault {
    victim: Victim,
    harm: Harm,
    until: Instant,
}

/// Ends the run, with every fault healed.
pub(crate) async fn run(
    cluster: &mut Cluster,
    coordinators: usize,
    origin: &Origin,
    history: &History,
    length: Length,
    mut random: StdRng,
) {
    let (mut faults, mut pack, mut dealt) = (Vec::<Fault>::new(), Vec::new(), 0);
    while (dealt < length.faults || history.requests() < length.requests) && !history.is_stopped() {
        if pack.is_empty() {
            pack.extend(PACK);
            pack.shuffle(&mut random);
        }
        let (of_coordinator, harm) = pack.pop().unwrap();
        let victim = match of_coordinator {
            true => Victim::Coordinator(random.random_range(0..coordinators)),
            false => Victim::Node(random.random_range(0..NODES.len())),
        };
        // Most are over before anyone gives up on the victim, and some are not.
        let lasts = if random.random_ratio(1, 4) { 3000..7000 } else { 100..1500 };
        let lasts = millis(&mut random, lasts);
        let pause = millis(&mut random, 200..1200);

        let mut begins = Instant::now() + pause;
        faults.sort_by_key(|fault| std::cmp::Reverse(fault.until));
        while let Some(last) = faults.last() {
            let is_in_the_way =
                faults.len() == MOST_AT_ONCE || faults.iter().any(|f| f.victim == victim);
            if last.until > begins && !is_in_the_way {
                break;
            }
            let until = last.until;
            sleep_until(until.into()).await;
            faults.pop().unwrap().heal(cluster, history).await;
            begins = begins.max(until);
        }
        sleep_until(begins.into()).await;
        let fault = Fault { victim, harm, until: Instant::now() + lasts };
        fault.inflict(cluster, history);
        faults.push(fault);
        dealt += 1;
        origin.forget();
    }
    sleep(millis(&mut random, 500..1000)).await;
    for fault in faults {
        fault.heal(cluster, history).await;
    }
    history.stop();
}

impl Fault {
    fn inflict(&self, cluster: &mut Cluster, history: &History) {
        history.count("faults");
        history.note(format!("{:?} {}", self.harm, self.name()));
        if let (Victim::Node(node), Harm::Kill | Harm::Drain) = (self.victim, self.harm) {
            history.set_address(node, None);
        }
        match (self.victim, self.harm) {
            (Victim::Node(node), Harm::Kill) => cluster.kill_node(NODES[node].0),
            (Victim::Coordinator(seat), Harm::Kill) => cluster.kill_coordinator_at(seat),
            (_, Harm::Drain) => self.signal(cluster, Signal::TERM),
            _ => self.set(true, cluster),
        }
    }

    async fn heal(self, cluster: &mut Cluster, history: &History) {
        match (self.victim, self.harm) {
            (Victim::Node(node), Harm::Kill | Harm::Drain) => {
                cluster.start_node(NODES[node].0).await;
                history.set_address(node, Some(cluster.node(NODES[node].0).address));
            }
            (Victim::Coordinator(seat), Harm::Kill | Harm::Drain) => {
                cluster.start_coordinator_at(seat).await;
            }
            _ => self.set(false, cluster),
        }
        history.note(format!("healed {}", self.name()));
    }

    /// Turns a pause or a cut on or off.
    fn set(&self, on: bool, cluster: &Cluster) {
        let links = match (self.victim, self.harm) {
            (_, Harm::Pause) => {
                return self.signal(cluster, if on { Signal::STOP } else { Signal::CONT });
            }
            (Victim::Coordinator(seat), _) => vec![cluster.coordinator_link(seat)],
            (Victim::Node(node), Harm::CutControl) => vec![cluster.control_link(NODES[node].0)],
            (Victim::Node(node), Harm::CutPeers) => vec![cluster.peer_link(NODES[node].0)],
            (Victim::Node(node), _) => {
                vec![cluster.control_link(NODES[node].0), cluster.peer_link(NODES[node].0)]
            }
        };
        links.into_iter().for_each(|link| if on { link.cut() } else { link.mend() });
    }

    fn signal(&self, cluster: &Cluster, signal: Signal) {
        match self.victim {
            Victim::Node(node) => cluster.node(NODES[node].0).process.signal(signal),
            Victim::Coordinator(seat) => cluster.coordinator_at(seat).process.signal(signal),
        }
    }

    fn name(&self) -> String {
        match self.victim {
            Victim::Node(node) => NODES[node].0.into(),
            Victim::Coordinator(seat) => format!("coordinator {seat}"),
        }
    }
}
