//! Whether a QoS rule is met: the plan must meet it, and the nodes must hold its replicas.

use std::{collections::HashSet, sync::Arc};

use enroute_cluster_file::{ClusterFile, QosRule};
use enroute_placement::model::MAX_VERSIONS;
use enroute_proto::QosStatus;

use crate::{members::Members, planning::Published};

const REASONS: usize = 5;

/// One verdict for each rule of `file`.
pub(super) fn judge(
    members: &Members,
    file: &Arc<ClusterFile>,
    published: Option<&Published>,
) -> Vec<QosStatus> {
    let published = published.filter(|published| Arc::ptr_eq(&published.file, file));
    let verdict = |(at, rule): (usize, &QosRule)| {
        let (prefix, within_ms) = (rule.prefix.clone(), rule.within_ms);
        let mut status = QosStatus { prefix, within_ms, ..QosStatus::default() };
        if let Some(published) = published {
            status.objects = published.under(at).count() as u64;
            beyond_capacity(&mut status, published, at);
            not_held(&mut status, members, published, at);
            not_served(&mut status, published, rule);
        } else {
            status.reasons.push("no plan has been made for this cluster file yet".into());
        }
        QosStatus { met: status.reasons.is_empty(), ..status }
    };
    file.qos.iter().enumerate().map(verdict).collect()
}

fn beyond_capacity(status: &mut QosStatus, published: &Published, rule: usize) {
    let Published { file, names, versions, plan, rules, overfull, .. } = published;
    for unmet in plan.unmet.iter().filter(|unmet| rules[unmet.rule] == rule) {
        fault(status, || {
            let (node, version) =
                (&file.nodes[unmet.node].name, &versions[unmet.object][unmet.version]);
            let (object, cost) = (&names[unmet.object], unmet.cost);
            format!("{node} is {cost:.1} ms from {version} of {object}: no nearer node has room")
        });
    }
    for &(_, object) in overfull.iter().filter(|&&(of, _)| of == rule) {
        let (object, most) = (&names[object], MAX_VERSIONS - 1);
        fault(status, || {
            format!("rules require more than {most} versions of {object}; list fewer")
        });
    }
}

fn not_held(status: &mut QosStatus, members: &Members, published: &Published, rule: usize) {
    let prefix = &published.file.qos[rule].prefix;
    for (&node, &epoch) in &published.replicas[rule] {
        let name = &published.file.nodes[node].name;
        let (member, plan) = (members.named(name), published.for_node(name));
        let state = member.state.borrow();
        if !state.connected {
            fault(status, || format!("{name} has replicas, and is down"));
        } else if state.filled.epoch < epoch {
            fault(status, || format!("{name} is still fetching its replicas"));
        }
        for copy in state.filled.missing.iter().filter(|copy| copy.object.starts_with(prefix)) {
            let assignment = plan.and_then(|plan| plan.assignment(&copy.object, &copy.version));
            if assignment.is_some_and(|assignment| assignment.qos) {
                let (version, object, reason) = (&copy.version, &copy.object, &copy.reason);
                fault(status, || format!("{name} lacks {version} of {object}: {reason}"));
            }
        }
    }
}

/// The faults that no holder of a replica reports. Where one does, its news is later.
fn not_served(status: &mut QosStatus, published: &Published, rule: &QosRule) {
    let paths: HashSet<&str> = rule.paths.iter().map(String::as_str).collect();
    for path in &published.faulty_paths {
        let name = &*published.names[path.at];
        let has_replica = published.plan.objects[path.at].copies.iter().any(|copy| copy.qos);
        if paths.contains(name) && (path.is_personal || !has_replica) {
            fault(status, || format!("{name}: {}", path.why));
        }
    }
}

fn fault(status: &mut QosStatus, reason: impl FnOnce() -> String) {
    status.unmet += 1;
    if status.reasons.len() < REASONS {
        status.reasons.push(reason());
    }
}
