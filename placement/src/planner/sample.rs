//! The objects on which prices are tried out, so that a price step costs the same however many
//! objects there are.

use super::market::Market;

const LEAST_SIZE: usize = 512;
const SIZE_PER_NODE: usize = 20;
/// A member costs more to solve the more nodes there are, so a sample that kept growing with them
/// would make a price step quadratic. It shrinks to keep members times nodes within this, down to
/// [`SIZE_AMONG_MANY_NODES`].
const MOST_WORK: usize = 200_000;
const SIZE_AMONG_MANY_NODES: usize = 1024;

#[derive(Clone, Copy)]
pub(super) struct Member {
    pub(super) object: usize,
    /// How many objects it stands for.
    pub(super) weight: f64,
}

pub(super) struct Sample {
    pub(super) members: Vec<Member>,
    /// It has every object that anybody asks for.
    pub(super) is_whole: bool,
}

impl Sample {
    /// Takes objects at even intervals of their demand per byte, each with a chance in proportion
    /// to the room that it is likely to get. That grows with both its demand and its size.
    pub(super) fn draw(market: &Market<'_>) -> Self {
        let size = size(market.nodes.len());
        let mut asked: Vec<(usize, f64, f64)> = Vec::new();
        for (at, object) in market.objects.iter().enumerate() {
            let requests = object.demand.total();
            if requests > 0.0 {
                let bytes = object.sizes.iter().fold(1.0, |sum, &size| sum + size as f64);
                asked.push((at, requests / bytes, (requests * bytes).sqrt()));
            }
        }
        if asked.len() <= size {
            let members = asked.iter().map(|&(object, ..)| Member { object, weight: 1.0 });
            return Self { members: members.collect(), is_whole: true };
        }
        asked.sort_by(|a, b| b.1.total_cmp(&a.1));
        let interval = interval(asked.iter().map(|&(.., importance)| importance).collect(), size);
        let mut members = Vec::with_capacity(size + 1);
        let mut due = 0.5;
        for (object, _, importance) in asked {
            let chance = (importance / interval).min(1.0);
            due += chance;
            if due >= 1.0 {
                due -= 1.0;
                members.push(Member { object, weight: 1.0 / chance });
            }
        }
        Self { members, is_whole: false }
    }
}

fn size(nodes: usize) -> usize {
    let most = (MOST_WORK / nodes.max(1)).max(SIZE_AMONG_MANY_NODES);
    (SIZE_PER_NODE * nodes).clamp(LEAST_SIZE, most)
}

/// The importance from which an object is sure to be sampled. Below it the chance is in proportion,
/// and all the chances add up to `size`.
fn interval(mut importance: Vec<f64>, size: usize) -> f64 {
    importance.sort_by(f64::total_cmp);
    let (mut sum, mut interval) = (0.0, 0.0);
    for (at, &one) in importance.iter().enumerate() {
        sum += one;
        let places = size.saturating_sub(importance.len() - 1 - at) as f64;
        if places > 0.0 && one * places <= sum {
            interval = sum / places;
        }
    }
    interval
}
