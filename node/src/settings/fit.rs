//! Lowers the defaults of a configuration until the node fits a memory limit.

use enroute_proto::NodeConfig;

const MIB: u64 = 1 << 20;
/// For the program, its threads, and its tables of bounded size.
const OVERHEAD: u64 = 64 * MIB;
/// An idle connection takes far less, and one that is being answered more.
const CONNECTION_BYTES: f64 = 16_384.0;

pub(crate) struct Fitted {
    pub(crate) config: NodeConfig,
    /// For the log: each default that was lowered.
    pub(crate) lowered: Vec<String>,
    /// For the log, if what the user set does not fit.
    pub(crate) warning: Option<String>,
}

/// One setting that takes memory.
struct Claim<'a> {
    key: &'static str,
    value: &'a mut u64,
    is_default: bool,
    /// The most memory that each unit of the value leads to.
    bytes_each: f64,
    /// Its share of the memory that the defaults have between them.
    weight: f64,
    least: u64,
}

impl Claim<'_> {
    fn bytes(&self) -> f64 {
        *self.value as f64 * self.bytes_each
    }
}

/// What the user set stays, and takes its memory first. The defaults share the rest by weight.
pub(crate) fn fit(mut config: NodeConfig, memory: Option<u64>) -> Fitted {
    let (mut lowered, mut warning) = (Vec::new(), None);
    if let (Some(memory), Some(limits)) = (memory, &mut config.limits) {
        let defaults = config.defaults.unwrap_or_default();
        let claim = |key, value, is_default, bytes_each, weight, least| Claim {
            key,
            value,
            is_default,
            bytes_each,
            weight,
            least,
        };
        let mut claims = [
            claim("capacity", &mut config.capacity_bytes, defaults.capacity, 1.3, 8.0, 4 * MIB),
            claim(
                "transcode_memory",
                &mut limits.transcode_memory_bytes,
                defaults.transcode_memory,
                1.5,
                9.0,
                32 * MIB,
            ),
            claim("object_size", &mut limits.object_bytes, defaults.object_size, 1.0, 1.5, MIB),
            claim(
                "connections",
                &mut limits.connections,
                defaults.connections,
                CONNECTION_BYTES,
                1.5,
                256,
            ),
        ];
        lowered = share(&mut claims, memory.saturating_sub(OVERHEAD));
        let needed = (claims.iter().map(Claim::bytes).sum::<f64>() as u64).saturating_add(OVERHEAD);
        warning = (needed > memory).then(|| too_much(&claims, needed, memory));
        // Waiting sources may take half of `transcode_memory`, or one source if that is more.
        let source_bytes = (limits.transcode_memory_bytes / 2).max(1);
        if defaults.source_size && !lowered.is_empty() && source_bytes < limits.source_bytes {
            limits.source_bytes = source_bytes;
            lowered.push(format!("`source_size` is {source_bytes}"));
        }
    }
    Fitted { config, lowered, warning }
}

fn share(claims: &mut [Claim<'_>], room: u64) -> Vec<String> {
    let (mut open, given): (Vec<_>, Vec<_>) = claims.iter_mut().partition(|claim| claim.is_default);
    // The least of each is set aside first, so that none is raised to it at another's cost.
    let least = |claim: &Claim<'_>| claim.least.min(*claim.value) as f64 * claim.bytes_each;
    let taken = given.iter().map(|it| it.bytes()).chain(open.iter().map(|it| least(it)));
    let mut spare = (room as f64 - taken.sum::<f64>()).max(0.0);
    let mut weights: f64 = open.iter().map(|claim| claim.weight).sum();
    // The most modest first, since what it leaves goes to the others.
    let appetite = |claim: &Claim<'_>| (claim.bytes() - least(claim)) / claim.weight;
    open.sort_by(|a, b| appetite(a).total_cmp(&appetite(b)));
    let mut lowered = Vec::new();
    for claim in open {
        let floor = least(claim);
        let most = ((floor + spare * claim.weight / weights) / claim.bytes_each) as u64;
        if most.max(claim.least) < *claim.value {
            *claim.value = most.max(claim.least);
            lowered.push(format!("`{}` is {}", claim.key, claim.value));
        }
        (spare, weights) = ((spare - (claim.bytes() - floor)).max(0.0), weights - claim.weight);
    }
    lowered
}

fn too_much(claims: &[Claim<'_>], needed: u64, memory: u64) -> String {
    let given = claims.iter().filter(|claim| !claim.is_default);
    let advice = match given.max_by(|a, b| a.bytes().total_cmp(&b.bytes())) {
        Some(largest) => format!("lower `{}`, or raise the limit", largest.key),
        None => "raise the limit".into(),
    };
    format!(
        "the node may need {} MiB, and its memory limit is {} MiB; {advice}",
        needed.div_ceil(MIB),
        memory / MIB
    )
}

#[cfg(test)]
mod tests {
    use enroute_proto::{Defaults, Limits};

    use super::*;

    fn defaults() -> NodeConfig {
        let limits = Limits {
            object_bytes: 64 * MIB,
            source_bytes: 128 * MIB,
            transcode_memory_bytes: 2048 * MIB,
            connections: 50_000,
            ..Limits::default()
        };
        let defaults = Defaults {
            capacity: true,
            object_size: true,
            source_size: true,
            transcode_memory: true,
            connections: true,
        };
        NodeConfig {
            capacity_bytes: 256 * MIB,
            limits: Some(limits),
            defaults: Some(defaults),
            ..NodeConfig::default()
        }
    }

    #[test]
    fn defaults_fit_any_workable_limit_and_grow_with_it() {
        let mut last = [0; 4];
        for memory in (128..5000).map(|mib| mib * MIB) {
            let Fitted { config, warning, .. } = fit(defaults(), Some(memory));
            let (capacity, limits) = (config.capacity_bytes, config.limits.unwrap());
            let values =
                [capacity, limits.transcode_memory_bytes, limits.object_bytes, limits.connections];
            let needed =
                OVERHEAD + capacity * 13 / 10 + values[1] * 3 / 2 + values[2] + (values[3] << 14);
            assert!(warning.is_none() && needed <= memory, "{memory}: {values:?}");
            assert!(values.iter().zip(last).all(|(&now, before)| now >= before), "{memory}");
            last = values;
        }
        assert_eq!(fit(defaults(), Some(5000 * MIB)).config, defaults());
        assert_eq!(fit(defaults(), None).config, defaults());
    }

    #[test]
    fn what_the_user_set_stays_and_is_named_if_it_cannot_fit() {
        let mut config = defaults();
        config.defaults.as_mut().unwrap().capacity = false;
        let [roomy, tight] = [512, 256].map(|mib| fit(config.clone(), Some(mib * MIB)));
        assert_eq!([&roomy, &tight].map(|it| it.config.capacity_bytes), [256 * MIB; 2]);
        assert!(roomy.warning.is_none() && tight.warning.unwrap().contains("`capacity`"));
        assert_eq!(tight.config.limits.unwrap().transcode_memory_bytes, 32 * MIB);
    }
}
