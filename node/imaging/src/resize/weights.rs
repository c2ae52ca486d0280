//! Which source pixels make each output pixel, along one axis.

use std::{f64::consts::PI, ops::Range};

/// Weights are fractions of two to this power.
pub(super) const PRECISION: i32 = 14;
const LOBES: f64 = 3.0;

pub(super) struct Weights {
    /// For each output pixel, its first source pixel and its part of `values`.
    windows: Vec<(usize, Range<usize>)>,
    values: Vec<i16>,
}

impl Weights {
    /// From the first `extent` source pixels to `count` output pixels.
    pub(super) fn new(extent: f64, count: usize) -> Self {
        let step = extent / count as f64;
        let spread = step.max(1.0);
        let (mut windows, mut values, mut exact) = (Vec::new(), Vec::new(), Vec::new());
        for output in 0..count {
            let centre = (output as f64 + 0.5) * step;
            let first = (centre - LOBES * spread + 0.5) as usize;
            let end = (centre + LOBES * spread + 0.5).min(extent.ceil()) as usize;
            exact.clear();
            exact.extend((first..end).map(|at| lanczos((at as f64 + 0.5 - centre) / spread)));
            let start = values.len();
            round_into(&mut values, &exact);
            windows.push((first, start..values.len()));
        }
        Self { windows, values }
    }

    pub(super) fn of(&self, output: usize) -> (usize, &[i16]) {
        let (first, values) = &self.windows[output];
        (*first, &self.values[values.clone()])
    }
}

/// Rounds the running sum, not each weight, so that they add up to exactly one.
fn round_into(values: &mut Vec<i16>, exact: &[f64]) {
    let scale = f64::from(1 << PRECISION) / exact.iter().sum::<f64>();
    let (mut sum, mut given) = (0.0, 0);
    for weight in exact {
        sum += weight * scale;
        let due = sum.round() as i32;
        values.push((due - given) as i16);
        given = due;
    }
}

fn lanczos(distance: f64) -> f64 {
    let x = (distance * PI) as f32;
    if x.abs() < 1e-4 { 1.0 } else { (x.sin() * (x / LOBES as f32).sin() / (x * x)) as f64 * LOBES }
}
