//! The loops of [`rows`], with Arm's NEON.
#![allow(unsafe_code)]

use std::arch::{aarch64::*, is_aarch64_feature_detected};

use super::{
    rows::{self, Kernels, starts},
    weights::PRECISION,
};

pub(super) fn kernels() -> Option<Kernels> {
    // SAFETY: these are handed out only on a processor that has NEON.
    is_aarch64_feature_detected!("neon").then_some(Kernels {
        blend: |source, stride, weights, output| unsafe { blend(source, stride, weights, output) },
        transpose: |source, rows, columns, output| unsafe {
            transpose(source, rows, columns, output)
        },
    })
}

#[target_feature(enable = "neon")]
fn blend(source: &[u8], stride: usize, weights: &[i16], output: &mut [u8]) {
    if output.len() < 16 {
        return rows::blend(source, stride, weights, output);
    }
    for at in starts(output.len(), 16) {
        let mut sums = [vdupq_n_s32(0); 4];
        for (tap, &weight) in weights.iter().enumerate() {
            let bytes = load(source, tap * stride + at);
            let low = vreinterpretq_s16_u16(vmovl_u8(vget_low_u8(bytes)));
            let high = vreinterpretq_s16_u16(vmovl_high_u8(bytes));
            sums[0] = vmlal_n_s16(sums[0], vget_low_s16(low), weight);
            sums[1] = vmlal_high_n_s16(sums[1], low, weight);
            sums[2] = vmlal_n_s16(sums[2], vget_low_s16(high), weight);
            sums[3] = vmlal_high_n_s16(sums[3], high, weight);
        }
        let narrow = |a, b| {
            vqmovun_s16(vcombine_s16(vqrshrn_n_s32::<PRECISION>(a), vqrshrn_n_s32::<PRECISION>(b)))
        };
        store(output, at, vcombine_u8(narrow(sums[0], sums[1]), narrow(sums[2], sums[3])));
    }
}

#[target_feature(enable = "neon")]
fn transpose(source: &[u8], rows: usize, columns: usize, output: &mut [u8]) {
    if rows < 16 || columns < 16 {
        return rows::transpose(source, rows, columns, output);
    }
    for x in starts(columns, 16) {
        for y in starts(rows, 16) {
            let mut tile = [vdupq_n_u8(0); 16];
            for (row, bytes) in tile.iter_mut().enumerate() {
                *bytes = load(source, (y + row) * columns + x);
            }
            // Each perfect shuffle rotates a byte's 8-bit position by one; four swap its halves.
            for (column, bytes) in shuffle(shuffle(shuffle(shuffle(tile)))).iter().enumerate() {
                store(output, (x + column) * rows + y, *bytes);
            }
        }
    }
}

#[inline]
#[target_feature(enable = "neon")]
fn shuffle(tile: [uint8x16_t; 16]) -> [uint8x16_t; 16] {
    let mut shuffled = tile;
    for row in 0..8 {
        shuffled[2 * row] = vzip1q_u8(tile[row], tile[row + 8]);
        shuffled[2 * row + 1] = vzip2q_u8(tile[row], tile[row + 8]);
    }
    shuffled
}

#[inline]
#[target_feature(enable = "neon")]
fn load(bytes: &[u8], at: usize) -> uint8x16_t {
    // SAFETY: the slice has the 16 bytes that are read.
    unsafe { vld1q_u8(bytes[at..at + 16].as_ptr()) }
}

#[inline]
#[target_feature(enable = "neon")]
fn store(bytes: &mut [u8], at: usize, vector: uint8x16_t) {
    // SAFETY: the slice has the 16 bytes that are written.
    unsafe { vst1q_u8(bytes[at..at + 16].as_mut_ptr(), vector) }
}
