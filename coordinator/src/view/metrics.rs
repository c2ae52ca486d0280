//! The status in Prometheus's text format. Every label's value comes from the cluster file.

use std::fmt::Write;

use enroute_proto::{ClusterStatus, NodeStatus, PlanSummary, QosStatus};

/// A name after `enroute_`, its help, and how to read it. A name that ends in `_total` is a counter.
type Metric<T> = (&'static str, &'static str, fn(&T) -> f64);

const CLUSTER: &[Metric<ClusterStatus>] = &[
    ("coordinator_term", "Grows with each start and change of leader.", |it| it.term as f64),
    ("coordinator_rounds_total", "Plans made: the epoch.", |it| it.epoch as f64),
    ("coordinator_invalidations_total", "Entries logged: the sequence.", |it| it.sequence as f64),
    ("coordinator_known_objects", "Objects that counts are kept for.", |it| {
        it.known_objects as f64
    }),
];

const PLAN: &[Metric<PlanSummary>] = &[
    ("plan_predicted_seconds", "Predicted mean cost of a request.", |it| it.predicted_ms / 1e3),
    ("plan_lower_bound_seconds", "The least that any plan could cost.", |it| {
        it.lower_bound_ms / 1e3
    }),
    ("plan_gap_ratio", "No plan is better by more than this share.", |it| it.gap),
    ("plan_objects", "Objects with an assigned copy.", |it| it.objects as f64),
    ("plan_copies", "Assigned copies.", |it| it.copies as f64),
    ("plan_assigned_bytes", "Size of the assigned copies.", |it| it.assigned_bytes as f64),
    ("plan_moved_bytes", "Size of the copies that the last plan lacked.", |it| {
        it.moved_bytes as f64
    }),
    ("plan_reserve_ratio", "Share of capacity kept for opportunistic copies.", |it| it.reserve),
    ("plan_solve_seconds", "Time that the planner took.", |it| it.solve_ms / 1e3),
];

const MEMBER: &[Metric<NodeStatus>] = &[
    ("member_connected", "Whether the node is in touch.", |it| it.connected.into()),
    ("member_rejecting", "Whether it rejected its configuration or plan, or runs twice.", |it| {
        (!it.error.is_empty()).into()
    }),
    ("member_epoch", "The newest plan that it has accepted.", |it| it.epoch as f64),
    ("member_sequence", "The newest invalidation that it has applied.", |it| it.sequence as f64),
    ("member_capacity_bytes", "Its memory and disk.", |it| it.capacity_bytes as f64),
    ("member_used_bytes", "What it holds.", |it| it.used_bytes as f64),
    ("member_planned_bytes", "What the plan assigns to it.", |it| it.planned_bytes as f64),
    ("member_missing_copies", "Assigned copies that it could not get.", |it| {
        it.missing_copies as f64
    }),
    ("member_client_requests_total", "Clients' requests since it started.", |it| {
        it.stats.map_or(0.0, |stats| stats.requests as f64)
    }),
    ("member_peer_requests_total", "Other nodes' requests since it started.", |it| {
        it.stats.map_or(0.0, |stats| stats.peer_requests as f64)
    }),
    ("member_link_seconds", "Round trip to its parent.", |it| it.latency_ms / 1e3),
];

const QOS: &[Metric<QosStatus>] = &[
    ("qos_met", "Whether the rule's bound holds.", |it| it.met.into()),
    ("qos_objects", "Objects under the rule.", |it| it.objects as f64),
    ("qos_faults", "Places where the bound does not hold.", |it| it.unmet as f64),
];

/// `status` is `None` on a coordinator that stands by.
pub(crate) fn render(status: Option<&ClusterStatus>, file_is_good: bool) -> String {
    let mut text = String::new();
    let flag = |set: &bool| f64::from(*set);
    let leading = ("coordinator_leading", "Whether this coordinator leads.", flag as _);
    let file = ("coordinator_config_valid", "Whether the file on disk is in force.", flag as _);
    write(&mut text, &[leading], &[(String::new(), &status.is_some())]);
    write(&mut text, &[file], &[(String::new(), &file_is_good)]);
    let Some(status) = status else { return text };

    write(&mut text, CLUSTER, &[(String::new(), status)]);
    write(&mut text, PLAN, &Vec::from_iter(status.plan.iter().map(|it| (String::new(), it))));
    let nodes = status.nodes.iter().map(|it| (format!("{{node=\"{}\"}}", escape(&it.name)), it));
    write(&mut text, MEMBER, &Vec::from_iter(nodes));
    let rules = status.qos.iter().zip(1..).map(|(rule, number)| {
        (format!("{{rule=\"{number}\",prefix=\"{}\"}}", escape(&rule.prefix)), rule)
    });
    write(&mut text, QOS, &Vec::from_iter(rules));
    text
}

fn write<T>(text: &mut String, metrics: &[Metric<T>], labelled: &[(String, &T)]) {
    for (name, help, read) in metrics.iter().filter(|_| !labelled.is_empty()) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(text, "# HELP enroute_{name} {help}\n# TYPE enroute_{name} {kind}");
        for (labels, subject) in labelled {
            let _ = writeln!(text, "enroute_{name}{labels} {}", read(subject));
        }
    }
}

fn escape(value: &str) -> String {
    value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n")
}
