//! Li, Shen, Chin and Zhang's SV, MV, RV and OV: each node that an answer passes keeps one version
//! of the object, and they differ in which.

use enroute_placement::block;
use enroute_placement::model::{Instance, Object};
use foldhash::HashMap;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::figures::Purpose;
use super::held::Held;
use super::network::{Answer, Ask, Network};
use super::{Item, Scenario, Scheme};

/// Past this many counts, all are halved, which forgets the rarest.
const MOST_COUNTS: usize = 1 << 21;
/// Demand added to the version that the answer brings, so that OV keeps that one in a tie.
const TIE_BREAK: f64 = 1e-3;

#[derive(Clone, Copy, Default)]
struct Count {
    arrived: u32,
    passed_on: u32,
}

pub(super) struct OneVersion {
    scheme: Scheme,
    /// By object, node and version.
    counts: HashMap<(u64, u32, u8), Count>,
    rng: StdRng,
}

impl OneVersion {
    pub(super) fn new(scheme: Scheme) -> Self {
        Self { scheme, counts: HashMap::default(), rng: StdRng::seed_from_u64(0) }
    }

    /// Leaves a version on each node that `answer` passed on its way down to `entry`.
    pub(super) fn place<I: Item>(
        &mut self,
        network: &mut Network<I>,
        entry: usize,
        ask: Ask<I>,
        answer: Answer<I::Grade>,
    ) {
        let Some(object) = ask.object.listed() else { return };
        let Ask { version, purpose, most_steps, now, .. } = ask;
        let listed = Ask { object, version, purpose, most_steps, now };
        let nodes = &network.scenario.cluster.nodes;
        let way_up: Vec<usize> =
            std::iter::successors(Some(entry), |&at| nodes[at].parent).collect();
        if matches!(self.scheme, Scheme::Mv | Scheme::Ov) {
            self.count(&way_up, listed, answer.hops);
        }
        if answer.hops == 0 {
            return;
        }
        let chosen = self.choose(network.scenario, &way_up, listed);
        for (&node, &version) in way_up[..answer.hops].iter().zip(&chosen).rev() {
            keep(network, node, version, ask, answer);
        }
    }

    fn count(&mut self, way_up: &[usize], ask: Ask<Object>, hops: usize) {
        for (hop, &node) in way_up.iter().enumerate().take(hops + 1) {
            let count =
                self.counts.entry((ask.object.id, node as u32, ask.version as u8)).or_default();
            count.arrived = count.arrived.saturating_add(1);
            count.passed_on = count.passed_on.saturating_add((hop < hops).into());
        }
        while self.counts.len() > MOST_COUNTS {
            self.counts.retain(|_, count| {
                *count = Count { arrived: count.arrived / 2, passed_on: count.passed_on / 2 };
                count.arrived > 0
            });
        }
    }

    /// A version for each node of `way_up`.
    fn choose(&mut self, scenario: &Scenario, way_up: &[usize], ask: Ask<Object>) -> Vec<usize> {
        let versions = 0..ask.object.sizes.len();
        let most_asked = |node| {
            let asked = |&version: &usize| self.counted(ask, node, version).arrived;
            versions.clone().rev().max_by_key(asked).unwrap_or(0)
        };
        let same = || vec![ask.version; way_up.len()];
        match self.scheme {
            Scheme::Mv => way_up.iter().copied().map(most_asked).collect(),
            Scheme::Rv => way_up.iter().map(|_| self.rng.random_range(versions.clone())).collect(),
            Scheme::Ov => self.optimal(scenario, way_up, ask).unwrap_or_else(same),
            _ => same(),
        }
    }

    fn counted(&self, ask: Ask<Object>, node: usize, version: usize) -> Count {
        self.counts.get(&(ask.object.id, node as u32, version as u8)).copied().unwrap_or_default()
    }

    /// W(i,j,k) on the way to the origin. A node's demand is what does not come along that way.
    fn optimal(
        &self,
        scenario: &Scenario,
        way_up: &[usize],
        ask: Ask<Object>,
    ) -> Option<Vec<usize>> {
        let Ask { object, .. } = ask;
        let (mut link, mut demand) = (Vec::new(), Vec::new());
        for (hop, &node) in way_up.iter().enumerate().rev() {
            let place = &scenario.cluster.nodes[node];
            let own = |version| {
                let below =
                    hop.checked_sub(1).map(|below| self.counted(ask, way_up[below], version));
                let arrived = self.counted(ask, node, version).arrived;
                let own = arrived.saturating_sub(below.map_or(0, |below| below.passed_on));
                f64::from(own) + if version == ask.version { TIE_BREAK } else { 0.0 }
            };
            let versions = 0..object.sizes.len();
            link.push(versions.clone().map(|version| object.link_cost(place, version)).collect());
            demand.push(versions.map(own).collect());
        }
        let path = Instance::path(&link, &demand, object.transcode.clone());
        Some(block::one_per_node(&path).ok()?.into_iter().rev().collect())
    }
}

/// Makes `version` the one that `node` holds. If the answer cannot yield it, it is fetched.
fn keep<I: Item>(
    network: &mut Network<I>,
    node: usize,
    version: usize,
    ask: Ask<I>,
    answer: Answer<I::Grade>,
) {
    let wanted = Ask { version, purpose: Purpose::Fill, ..ask };
    let transcode_ms = ask.object.derive_ms(&Held::new(ask.version, answer.grade), version);
    let answer = if version == ask.version {
        answer
    } else if transcode_ms.is_finite() && network.caches[node].held().get(wanted.copy()).is_none() {
        network.tally.transcode_ms += transcode_ms;
        Answer { grade: wanted.grade_from(&answer.grade), ..answer }
    } else {
        network.answer(node, wanted)
    };
    network.caches[node].remove_all(ask.object.id());
    network.caches[node].offer(&wanted.arrival(&answer), ask.now);
}
