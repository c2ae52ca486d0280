//! Writes the chosen copies out as a plan: their values, the routes, and the bounds not met.

use super::desk::{Desk, Placed};
use super::market::Market;
use super::replicas::{Detour, Replicas};
use super::{Assignment, ObjectPlan, Plan, Route, Solver, Strategy, Unmet, Via};
use crate::model::reach;

/// The share by which two sums of the same costs may differ.
const ROUNDING: f64 = 1e-9;

/// The plan, with `requests`, `prices` and `lower_bound` left for the caller to set.
pub(super) fn publish(market: &Market<'_>, placed: &[Placed]) -> Plan {
    let published = market
        .each(placed.len(), |desk, object| object_plan(market, desk, object, &placed[object]));
    let mut plan = Plan { used_bytes: vec![0; market.nodes.len()], ..Plan::default() };
    plan.objects.reserve_exact(published.len());
    for ((object, unmet), before) in published.into_iter().zip(market.before) {
        for copy in &object.copies {
            plan.used_bytes[copy.node] += market.settings.footprint(copy.bytes);
            if !before.copies.contains(copy.node, copy.version) {
                plan.moved_bytes = plan.moved_bytes.saturating_add(copy.bytes);
            }
        }
        plan.cost += object.cost;
        plan.objects.push(object);
        plan.unmet.extend(unmet);
    }
    plan
}

fn object_plan(
    market: &Market<'_>,
    desk: &mut Desk<'_>,
    at: usize,
    placed: &Placed,
) -> (ObjectPlan, Vec<Unmet>) {
    let (object, replicas) = (&market.objects[at], market.replicas.get(&at));
    let mut plan = ObjectPlan {
        id: object.id,
        copies: Vec::new(),
        routes: Vec::new(),
        solver: placed.solver,
        cost: placed.cost,
    };
    if placed.copies.is_empty() && replicas.is_none() {
        return (plan, Vec::new());
    }
    desk.open_bare(at, object.obtainable());
    if let Some(replicas) = replicas {
        replicas.copies.scatter(&mut desk.held);
    }
    plan.cost = desk.hold(&placed.copies);
    let is_replica =
        |node, version| replicas.is_some_and(|replicas| replicas.copies.contains(node, version));
    plan.copies = assignments(desk, is_replica);
    plan.routes = routes(desk, replicas.map_or(&[], |replicas| &replicas.detours));
    if plan.solver == Solver::Skipped && plan.copies.iter().any(|copy| !copy.qos) {
        // The solver skipped it as too cold, but packing gave it room that was left over.
        plan.solver = match market.settings.strategy {
            Strategy::Auto => Solver::Exact,
            Strategy::Block => Solver::Block,
        };
    }
    (plan, replicas.map_or_else(Vec::new, |replicas| unmet(market, desk, at, replicas)))
}

/// Works out what each held copy saves, and drops those that save nothing, unless they are QoS
/// replicas.
fn assignments(desk: &mut Desk<'_>, is_replica: impl Fn(usize, usize) -> bool) -> Vec<Assignment> {
    let mut copies = Vec::with_capacity(desk.held.iter().map(|held| held.len()).sum());
    let mut dropped = false;
    for node in 0..desk.held.len() {
        for version in desk.held[node].iter() {
            let (value, qos) = (desk.worth(node, version), is_replica(node, version));
            if value > 0.0 || qos {
                copies.push(Assignment {
                    node,
                    version,
                    bytes: desk.problem.sizes[version],
                    value,
                    qos,
                });
            } else {
                desk.held[node] = desk.held[node].without(version);
                desk.problem.cost(&desk.held, &mut desk.reach);
                dropped = true;
            }
        }
    }
    if dropped {
        copies.iter_mut().for_each(|copy| copy.value = desk.worth(copy.node, copy.version));
    }
    copies
}

fn routes(desk: &Desk<'_>, detours: &[Detour]) -> Vec<Route> {
    let problem = &desk.problem;
    let mut detours = detours.iter().peekable();
    let mut routes = Vec::new();
    for (node, &held) in desk.held.iter().enumerate() {
        for (column, &version) in problem.wanted.iter().enumerate() {
            let detour = detours.next_if(|detour| (detour.node, detour.version) == (node, version));
            if held.is_empty() && detour.is_none() {
                continue;
            }
            let derived = reach(f64::INFINITY, held.iter(), version, problem.transcode);
            let asked = problem.via_parent(&desk.reach, node, column);
            // A tie with the parent means that the detour leads through it. Naming the whole way
            // keeps the bound from depending on the epoch that the parent holds.
            let via = match detour
                .filter(|detour| detour.cost < derived && detour.cost <= asked * (1.0 + ROUNDING))
            {
                Some(detour) => Via::Sideways(detour.path.clone()),
                None if asked < derived && derived.is_finite() => Via::Parent,
                None => continue,
            };
            routes.push(Route { node, version, via });
        }
    }
    routes.shrink_to_fit();
    routes
}

fn unmet(market: &Market<'_>, desk: &Desk<'_>, object: usize, replicas: &Replicas) -> Vec<Unmet> {
    let mut unmet = Vec::new();
    for &at in &replicas.rules {
        let rule = &market.rules[at];
        for node in rule.live_nodes(&market.nodes) {
            for (column, &version) in desk.problem.wanted.iter().enumerate() {
                let cost = desk.reach[desk.problem.cell(node, column)];
                if rule.versions.contains(version) && cost > rule.within * (1.0 + ROUNDING) {
                    unmet.push(Unmet { rule: at, object, node, version, cost });
                }
            }
        }
    }
    unmet
}
