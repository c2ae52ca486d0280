//! The loops of [`rows`], with AVX2.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use super::{
    rows::{self, Kernels, starts},
    weights::PRECISION,
};

pub(super) fn kernels() -> Option<Kernels> {
    // SAFETY: these are handed out only on a processor that has AVX2.
    is_x86_feature_detected!("avx2").then_some(Kernels {
        blend: |source, stride, weights, output| unsafe { blend(source, stride, weights, output) },
        transpose: |source, rows, columns, output| unsafe {
            transpose(source, rows, columns, output)
        },
    })
}

#[target_feature(enable = "avx2")]
fn blend(source: &[u8], stride: usize, weights: &[i16], output: &mut [u8]) {
    if output.len() < 32 {
        return rows::blend(source, stride, weights, output);
    }
    let last_tap = weights.len() - 1;
    // Saturating, since a product that wrapped round would pass.
    assert!(last_tap.saturating_mul(stride).saturating_add(output.len()) <= source.len());
    let zero = _mm256_setzero_si256();
    for at in starts(output.len(), 32) {
        // SAFETY: `at + 32` is within `output`, so the assertion covers it for every tap.
        let load = |tap: usize| unsafe {
            _mm256_loadu_si256(source.as_ptr().add(tap * stride + at).cast())
        };
        let mut sums = [_mm256_set1_epi32(1 << (PRECISION - 1)); 4];
        // One instruction weighs and adds two rows, once their bytes are paired and widened.
        let mut add = |upper, lower, [first, second]: [i16; 2]| {
            let both = _mm256_set1_epi32(i32::from(second) << 16 | i32::from(first as u16));
            let weigh = |sum, pairs| _mm256_add_epi32(sum, _mm256_madd_epi16(pairs, both));
            let (low, high) =
                (_mm256_unpacklo_epi8(upper, lower), _mm256_unpackhi_epi8(upper, lower));
            sums[0] = weigh(sums[0], _mm256_unpacklo_epi8(low, zero));
            sums[1] = weigh(sums[1], _mm256_unpackhi_epi8(low, zero));
            sums[2] = weigh(sums[2], _mm256_unpacklo_epi8(high, zero));
            sums[3] = weigh(sums[3], _mm256_unpackhi_epi8(high, zero));
        };
        let (pairs, odd) = weights.as_chunks();
        for (index, &pair) in pairs.iter().enumerate() {
            add(load(2 * index), load(2 * index + 1), pair);
        }
        if let [weight] = *odd {
            add(load(last_tap), zero, [weight, 0]);
        }
        let narrow = |a, b| {
            _mm256_packs_epi32(_mm256_srai_epi32::<PRECISION>(a), _mm256_srai_epi32::<PRECISION>(b))
        };
        let bytes = _mm256_packus_epi16(narrow(sums[0], sums[1]), narrow(sums[2], sums[3]));
        // SAFETY: the slice has the 32 bytes that are written.
        unsafe { _mm256_storeu_si256(output[at..at + 32].as_mut_ptr().cast(), bytes) };
    }
}

#[target_feature(enable = "avx2")]
fn transpose(source: &[u8], rows: usize, columns: usize, output: &mut [u8]) {
    if rows < 16 || columns < 16 {
        return rows::transpose(source, rows, columns, output);
    }
    assert!(rows.saturating_mul(columns) <= source.len().min(output.len()));
    for x in starts(columns, 16) {
        for y in starts(rows, 16) {
            let mut tile = [_mm_setzero_si128(); 16];
            for (row, bytes) in tile.iter_mut().enumerate() {
                // SAFETY: the tile lies within `rows` by `columns`, which `source` holds.
                *bytes =
                    unsafe { _mm_loadu_si128(source.as_ptr().add((y + row) * columns + x).cast()) };
            }
            // Each perfect shuffle rotates a byte's 8-bit position by one; four swap its halves.
            for (column, bytes) in shuffle(shuffle(shuffle(shuffle(tile)))).iter().enumerate() {
                // SAFETY: the turned tile lies within `columns` by `rows`, which `output` holds.
                unsafe {
                    _mm_storeu_si128(
                        output.as_mut_ptr().add((x + column) * rows + y).cast(),
                        *bytes,
                    )
                };
            }
        }
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn shuffle(tile: [__m128i; 16]) -> [__m128i; 16] {
    let mut shuffled = tile;
    for row in 0..8 {
        shuffled[2 * row] = _mm_unpacklo_epi8(tile[row], tile[row + 8]);
        shuffled[2 * row + 1] = _mm_unpackhi_epi8(tile[row], tile[row + 8]);
    }
    shuffled
}
