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
            exact.extend(
                lanczos((first as f64 + 0.5 - centre) / spread, 1.0 / spread).take(end - first),
            );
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

/// The kernel at `distance` and at each `step` after it. Sines would take a twentieth of a small
/// transcode, so one angle is turned step by step, and sin 3a is sin a (3 - 4 sin² a).
fn lanczos(distance: f64, step: f64) -> impl Iterator<Item = f64> {
    let (mut angle, step) = (distance * PI / LOBES, step * PI / LOBES);
    let ((mut sin, mut cos), (step_sin, step_cos)) = (angle.sin_cos(), step.sin_cos());
    std::iter::repeat_with(move || {
        let sinc = if angle.abs() < 1e-6 { 1.0 } else { sin / angle };
        let weight = sinc * sinc * (1.0 - 4.0 / 3.0 * sin * sin);
        (sin, cos) = (sin * step_cos + cos * step_sin, cos * step_cos - sin * step_sin);
        angle += step;
        weight
    })
}

#[test]
fn the_kernel_is_lanczos_3() {
    let sinc = |x: f64| if x == 0.0 { 1.0 } else { (x * PI).sin() / (x * PI) };
    for (step, weight) in (-96..=96).zip(lanczos(-3.0, 1.0 / 32.0)) {
        let x = f64::from(step) / 32.0;
        assert!((weight - sinc(x) * sinc(x / 3.0)).abs() < 1e-9, "at {x}");
    }
}
