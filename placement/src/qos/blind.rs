//! Replica-blind service (section 5): a request climbs the tree until it meets a copy.

use super::{Instance, Replication};

/// The cheapest replicas that meet every bound that can be met.
///
/// `alpha` chooses among the paper's three objectives: least storage at 1, least update traffic
/// at 0, least combined cost in between.
pub fn replica_blind(instance: &Instance) -> Replication {
    let (bounds, unmet) = bounds_that_can_be_met(instance);
    let all_have_room = instance.sites.iter().skip(1).all(|site| site.storage.is_some());
    let holds = if instance.alpha == 0.0 && all_have_room {
        least_update(instance, bounds)
    } else {
        place(instance, &least_combined(instance, bounds))
    };
    instance.replication(&holds, unmet)
}

/// Each node's bound, infinite where it has none or where a replica on every node with room would
/// still miss it; and the nodes of that last kind.
fn bounds_that_can_be_met(instance: &Instance) -> (Vec<f64>, Vec<usize>) {
    let mut bounds = vec![f64::INFINITY; instance.sites.len()];
    let mut nearest = vec![0.0; instance.sites.len()];
    let mut unmet = Vec::new();
    for (node, site) in instance.sites.iter().enumerate().skip(1) {
        if site.storage.is_none() {
            nearest[node] = nearest[site.parent] + site.distance;
        }
        match site.within {
            Some(within) if nearest[node] > within => unmet.push(node),
            Some(within) => bounds[node] = within,
            None => {}
        }
    }
    (bounds, unmet)
}

/// Theorem 4, in one pass: a link carries updates only if some bound cannot reach across it.
///
/// The paper puts a replica under each such link. Placing one only for bounds that no lower
/// replica serves gives the same update tree with the fewest replicas.
fn least_update(instance: &Instance, mut slack: Vec<f64>) -> Vec<bool> {
    let mut holds = vec![false; slack.len()];
    for (node, site) in instance.sites.iter().enumerate().skip(1).rev() {
        match at_parent(slack[node], site.distance) {
            Some(left) => slack[site.parent] = slack[site.parent].min(left),
            None => holds[node] = true,
        }
    }
    holds
}

/// A subtree costs `rise` more once its root is over `beyond` from the nearest copy above.
#[derive(Clone, Copy)]
struct Step {
    beyond: f64,
    rise: f64,
}

/// The (x, y) recurrence of sections 5.1 and 5.3. For each node, returns how far from a copy it
/// may be before it takes a replica.
///
/// The paper tabulates a subtree's cost for every ancestor y. That cost only rises with the
/// distance to y, and stops rising where a replica at x is cheaper, so only its steps are kept.
/// A node adds at most two, which makes the memory linear whatever the depth.
fn least_combined(instance: &Instance, bounds: Vec<f64>) -> Vec<f64> {
    let mut patience = vec![f64::INFINITY; bounds.len()];
    // How far a node may be from a copy before its subtree needs any replica.
    let mut slack = bounds.clone();
    let mut from_children: Vec<Vec<Step>> = vec![Vec::new(); bounds.len()];
    let mut steps = Vec::new();
    for (node, site) in instance.sites.iter().enumerate().skip(1).rev() {
        steps.clear();
        steps.extend(std::mem::take(&mut from_children[node]));
        steps.push(Step { beyond: bounds[node], rise: f64::INFINITY });
        steps.sort_by(|a, b| a.beyond.total_cmp(&b.beyond));
        if let Some(storage) = instance.storage_cost(node) {
            patience[node] = cap(&mut steps, storage);
        }
        steps.dedup_by(|next, kept| {
            let same = next.beyond == kept.beyond;
            kept.rise += if same { next.rise } else { 0.0 };
            same
        });
        steps.push(Step { beyond: slack[node], rise: instance.link_cost(node) });

        // A step that the parent is past even when it holds a copy is paid whatever it decides.
        let open = steps.iter().filter(|step| step.rise > 0.0 && step.beyond.is_finite());
        from_children[site.parent].extend(open.filter_map(|step| {
            Some(Step { beyond: at_parent(step.beyond, site.distance)?, rise: step.rise })
        }));
        let left = at_parent(slack[node], site.distance).unwrap_or(f64::NEG_INFINITY);
        slack[site.parent] = slack[site.parent].min(left);
    }
    patience
}

/// Cuts sorted steps off where they come to more than a replica costs, and returns that distance.
fn cap(steps: &mut Vec<Step>, storage: f64) -> f64 {
    let mut risen = 0.0;
    for (index, step) in steps.iter_mut().enumerate() {
        if risen + step.rise > storage {
            step.rise = storage - risen;
            let beyond = step.beyond;
            steps.truncate(index + 1);
            return beyond;
        }
        risen += step.rise;
    }
    f64::INFINITY
}

fn place(instance: &Instance, patience: &[f64]) -> Vec<bool> {
    let mut holds = vec![false; patience.len()];
    let mut away = vec![0.0; patience.len()];
    for (node, site) in instance.sites.iter().enumerate().skip(1) {
        let distance = away[site.parent] + site.distance;
        holds[node] = distance > patience[node];
        away[node] = if holds[node] { 0.0 } else { distance };
    }
    holds
}

/// The furthest that a parent may be from a copy with its child still within `limit`.
///
/// This is `limit - link`, corrected for rounding: distances are summed down from the copy, and a
/// bound that such a sum meets exactly must be neither missed nor paid for.
fn at_parent(limit: f64, link: f64) -> Option<f64> {
    if link > limit {
        return None;
    }
    if limit >= f64::MAX {
        return Some(limit);
    }
    let half_a_place = (limit.next_up() - limit) / 2.0;
    let mut furthest = (limit - link + half_a_place).next_up();
    while furthest + link > limit {
        furthest = furthest.next_down();
    }
    Some(furthest)
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::StdRng};

    use super::at_parent;

    #[test]
    fn the_limit_at_the_parent_is_the_last_number_that_fits() {
        let mut rng = StdRng::seed_from_u64(1);
        let mut number =
            || f64::from(rng.random_range(0..40)) * 10f64.powi(rng.random_range(-18..3));
        for _ in 0..50_000 {
            let (limit, link) = (number(), number());
            match at_parent(limit, link) {
                Some(left) => {
                    assert!(left >= 0.0 && left + link <= limit && left.next_up() + link > limit)
                }
                None => assert!(link > limit),
            }
        }
    }
}
