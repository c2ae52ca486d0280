//! The two loops that resampling spends its time in, for any processor.

use super::weights::PRECISION;

#[derive(Clone, Copy)]
pub(super) struct Kernels {
    /// `(source, stride, weights, output)`: the weighted sum of rows that start `stride` apart.
    pub blend: fn(&[u8], usize, &[i16], &mut [u8]),
    /// `(source, rows, columns, output)`
    pub transpose: fn(&[u8], usize, usize, &mut [u8]),
}

impl Kernels {
    pub(super) const PORTABLE: Self = Self { blend, transpose };

    /// The quickest that this processor has. All give the same bytes.
    pub(super) fn best() -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(kernels) = super::avx2::kernels() {
            return kernels;
        }
        #[cfg(target_arch = "aarch64")]
        if let Some(kernels) = super::neon::kernels() {
            return kernels;
        }
        Self::PORTABLE
    }
}

pub(super) fn blend(source: &[u8], stride: usize, weights: &[i16], output: &mut [u8]) {
    const LANES: usize = 64;
    for (index, output) in output.chunks_mut(LANES).enumerate() {
        let mut sums = [1 << (PRECISION - 1); LANES];
        for (tap, &weight) in weights.iter().enumerate() {
            let row = &source[tap * stride + index * LANES..][..output.len()];
            for (sum, &byte) in sums.iter_mut().zip(row) {
                *sum += i32::from(weight) * i32::from(byte);
            }
        }
        for (byte, sum) in output.iter_mut().zip(sums) {
            *byte = (sum >> PRECISION).clamp(0, 255) as u8;
        }
    }
}

pub(super) fn transpose(source: &[u8], rows: usize, columns: usize, output: &mut [u8]) {
    for (x, column) in output.chunks_exact_mut(rows).take(columns).enumerate() {
        for (y, byte) in column.iter_mut().enumerate() {
            *byte = source[y * columns + x];
        }
    }
}

/// Where pieces of `size` start that cover `length`. The last overlaps the one before it.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#[inline]
pub(super) fn starts(length: usize, size: usize) -> impl Iterator<Item = usize> {
    (0..length.div_ceil(size)).map(move |piece| (piece * size).min(length - size))
}

#[test]
fn every_processor_gives_the_same_bytes() {
    let mut state = 1_u32;
    let mut random = |below: usize| {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (state >> 8) as usize % below
    };
    for _ in 0..200 {
        let (rows, columns) = (1 + random(70), 1 + random(150));
        let source: Vec<_> = (0..rows * columns).map(|_| random(256) as u8).collect();
        let weight = |_| ((random(60_000) as i32 - 15_000) / (rows as i32 + 1)) as i16;
        let weights: Vec<_> = (0..rows).map(weight).collect();
        let [best, portable] = [Kernels::best(), Kernels::PORTABLE].map(|kernels| {
            let (mut blended, mut turned) = (vec![0; columns], vec![0; source.len()]);
            (kernels.blend)(&source, columns, &weights, &mut blended);
            (kernels.transpose)(&source, rows, columns, &mut turned);
            (blended, turned)
        });
        assert!(best == portable, "{rows} rows of {columns}");
    }
}
