//! Which source pixels make each output pixel, along one axis.

use std::{f64::consts::PI, ops::Range};

use crate::area::Span;

/// Weights are fractions of two to this power.
pub(super) const PRECISION: i32 = 14;
/// Lanczos reaches this many pixels each way, of the source or the output, whichever are larger.
pub(crate) const LOBES: f64 = 3.0;
/// A Gaussian is cut off this many sigmas from its centre.
const SIGMAS: f64 = 3.0;

#[derive(Default)]
pub(crate) struct Weights {
    /// For each output pixel, its first source pixel and its part of `values`.
    windows: Vec<(usize, Range<usize>)>,
    values: Vec<i16>,
}

impl Weights {
    /// From `span` to `count` output pixels, reading no source pixel outside `within`.
    pub(crate) fn lanczos(span: Span, within: Range<u32>, count: u32) -> Self {
        let step = span.length / f64::from(count);
        let spread = step.max(1.0);
        let (mut weights, mut exact) = (Self::default(), Vec::new());
        for output in 0..count {
            let centre = span.start + (f64::from(output) + 0.5) * step;
            let first = ((centre - LOBES * spread + 0.5) as u32).max(within.start);
            let end = ((centre + LOBES * spread + 0.5) as u32).min(within.end);
            let kernel = lanczos((f64::from(first) + 0.5 - centre) / spread, 1.0 / spread);
            exact.clear();
            exact.extend(kernel.take((first..end).len()));
            weights.push(first as usize, &exact);
        }
        weights
    }

    /// A Gaussian around each of `count` points that are spread evenly over `span`. The source has
    /// `side` pixels, and its first and last are taken to go on for ever.
    pub(crate) fn gaussian(sigma: f64, span: Span, side: u32, count: u32) -> Self {
        let (step, reach) = (span.length / f64::from(count), (SIGMAS * sigma).max(1.0));
        let (mut weights, mut exact) = (Self::default(), Vec::new());
        let inside = |pixel: i64| pixel.clamp(0, i64::from(side) - 1) as usize;
        for output in 0..count {
            let centre = span.start + (f64::from(output) + 0.5) * step - 0.5;
            let (first, last) = ((centre - reach).ceil() as i64, (centre + reach).floor() as i64);
            exact.clear();
            exact.resize(inside(last) - inside(first) + 1, 0.0);
            for pixel in first..=last {
                let sigmas = (pixel as f64 - centre) / sigma;
                exact[inside(pixel) - inside(first)] += (-0.5 * sigmas * sigmas).exp();
            }
            weights.push(inside(first), &exact);
        }
        weights
    }

    /// The plain mean of each of these runs of source pixels.
    pub(crate) fn means(runs: impl Iterator<Item = Range<u32>>) -> Self {
        let (mut weights, mut exact) = (Self::default(), Vec::new());
        for run in runs {
            exact.resize(run.len(), 1.0);
            weights.push(run.start as usize, &exact);
        }
        weights
    }

    fn push(&mut self, first: usize, exact: &[f64]) {
        let start = self.values.len();
        round_into(&mut self.values, exact);
        self.windows.push((first, start..self.values.len()));
    }

    pub(super) fn outputs(&self) -> usize {
        self.windows.len()
    }

    /// The source pixels that any output reads.
    pub(super) fn inputs(&self) -> Range<usize> {
        let start = self.windows.first().map_or(0, |(first, _)| *first);
        start..self.windows.last().map_or(0, |(first, values)| first + values.len())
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
