use std::ops::{Add, Sub};

/// One number per wanted version, padded with zeros. None is ever NaN, so plain comparisons serve,
/// and they compile to vector instructions where `f64::min` does not.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Lanes<const W: usize>(pub(super) [f64; W]);

impl<const W: usize> Lanes<W> {
    pub(super) const ZERO: Self = Self([0.0; W]);
    pub(super) const INFINITE: Self = Self([f64::INFINITY; W]);

    #[inline(always)]
    pub(super) fn from_fn(mut lane: impl FnMut(usize) -> f64) -> Self {
        let mut lanes = Self::ZERO;
        let mut at = 0;
        while at < W {
            lanes.0[at] = lane(at);
            at += 1;
        }
        lanes
    }

    #[inline(always)]
    pub(super) fn padded(row: &[f64]) -> Self {
        Self::from_fn(|at| if at < row.len() { row[at] } else { 0.0 })
    }

    #[inline(always)]
    pub(super) fn zip(self, other: Self, join: impl Fn(f64, f64) -> f64) -> Self {
        Self::from_fn(|at| join(self.0[at], other.0[at]))
    }

    #[inline(always)]
    pub(super) fn min(self, other: Self) -> Self {
        self.zip(other, |a, b| if a < b { a } else { b })
    }

    #[inline(always)]
    pub(super) fn max(self, other: Self) -> Self {
        self.zip(other, |a, b| if a > b { a } else { b })
    }

    /// How far each lane is above `other`'s, or zero.
    #[inline(always)]
    pub(super) fn over(self, other: Self) -> Self {
        (self - other).max(Self::ZERO)
    }

    #[inline(always)]
    pub(super) fn dot(self, other: Self) -> f64 {
        let (mut even, mut odd, mut at) = (0.0, 0.0, 0);
        while at < W {
            even += self.0[at] * other.0[at];
            odd += self.0[at + 1] * other.0[at + 1];
            at += 2;
        }
        even + odd
    }
}

impl<const W: usize> Add for Lanes<W> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self.zip(other, |a, b| a + b)
    }
}

impl<const W: usize> Sub for Lanes<W> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self.zip(other, |a, b| a - b)
    }
}
