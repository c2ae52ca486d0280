//! `enroute status`: the nodes, the plan and the QoS rules.

use enroute_cluster_file::format_size;
use enroute_proto::{ClusterStatus, NodeStatus, PlanSummary, QosStatus};

use super::CoordinatorArgs;
use crate::output::{Output, count, draw_tree, percent, plain, table};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    cluster: CoordinatorArgs,
}

pub(crate) async fn run(args: Args) -> anyhow::Result<()> {
    args.output.show(&args.cluster.load()?.status().await?, readable)
}

fn readable(status: &ClusterStatus) -> String {
    let tree: Vec<_> =
        status.nodes.iter().map(|n| (n.name.as_str(), n.parent.as_deref())).collect();
    let rows = draw_tree(&tree).into_iter().map(|(at, name)| row(name, &status.nodes[at]));
    let header = [
        "node",
        "state",
        "listen",
        "link",
        "used",
        "capacity",
        "assigned",
        "requests",
        "from nodes",
        "hits",
    ];
    let mut lines = vec![table(header, 3, rows), plan(status.epoch, status.plan.as_ref())];
    lines.extend(status.qos.iter().map(qos));
    let rejected = status.nodes.iter().filter(|node| !node.error.is_empty());
    lines.extend(rejected.map(|node| format!("{} reports: {}", node.name, plain(&node.error))));
    if !status.config_error.is_empty() {
        lines.push(format!(
            "The cluster file on disk is not in force: {}",
            plain(&status.config_error)
        ));
    }
    lines.join("\n")
}

fn row(name: String, node: &NodeStatus) -> [String; 10] {
    let stats = node.stats.unwrap_or_default();
    let requests = stats.requests.saturating_add(stats.peer_requests);
    let state = match (node.connected, node.missing_copies) {
        (false, _) => "down".into(),
        (true, 0) => "up".into(),
        (true, missing) => format!("up, {} missing", count(missing, "copy")),
    };
    [
        name,
        state,
        node.listen.clone(),
        if node.connected { format!("{:.1} ms", node.latency_ms) } else { "-".into() },
        format_size(node.used_bytes),
        format_size(node.capacity_bytes),
        format_size(node.planned_bytes),
        requests.to_string(),
        stats.peer_requests.to_string(),
        percent(stats.hits + stats.derived + stats.peer_hits, requests),
    ]
}

pub(crate) fn plan(epoch: u64, plan: Option<&PlanSummary>) -> String {
    let Some(plan) = plan else { return format!("Epoch {epoch}: no plan has been made yet.") };
    if plan.copies == 0 && plan.predicted_ms == 0.0 {
        return format!(
            "Epoch {epoch}: nothing is placed, since nothing cacheable has been asked for."
        );
    }
    format!(
        "Epoch {epoch}: {} of {}, {} assigned and {} moved, planned in {:.0} ms.\n\
         Predicted cost {:.1} ms a request. No placement does better than {:.1} ms, so this one is within {} of optimal.",
        count(plan.copies, "copy"),
        count(plan.objects, "object"),
        format_size(plan.assigned_bytes),
        format_size(plan.moved_bytes),
        plan.solve_ms,
        plan.predicted_ms,
        plan.lower_bound_ms,
        gap(plan),
    )
}

/// Where all fits, the bound is near 0, and as a share even the smallest cost is far from it.
fn gap(plan: &PlanSummary) -> String {
    if plan.gap < 0.5 {
        format!("{:.1}%", 100.0 * plan.gap)
    } else {
        format!("{:.1} ms", plan.predicted_ms - plan.lower_bound_ms)
    }
}

fn qos(rule: &QosStatus) -> String {
    let verdict = if rule.met { "met" } else { "UNMET" };
    let objects = count(rule.objects, "object");
    let head =
        format!("QoS {} within {} ms: {verdict} ({objects})", plain(&rule.prefix), rule.within_ms);
    rule.reasons.iter().fold(head, |text, reason| format!("{text}\n  {}", plain(reason)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn above_a_bound_near_zero_the_gap_is_given_as_a_time() {
        let told = |predicted_ms, lower_bound_ms, gap| {
            plan(1, Some(&PlanSummary { predicted_ms, lower_bound_ms, gap, ..Default::default() }))
        };
        assert!(told(40.0, 39.0, 0.025).ends_with("within 2.5% of optimal."));
        assert!(told(0.3, 0.0, 1.0).ends_with("within 0.3 ms of optimal."));
    }
}
