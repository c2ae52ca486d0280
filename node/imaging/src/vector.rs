//! Lets the compiler use the processor's widest vector instructions, chosen at run time.
#![allow(unsafe_code)]

/// Runs `work`, compiled a second time for AVX2 where the processor has that. Mark the closure and
/// what it calls `#[inline(always)]`, or they are compiled only once. Arm always has its NEON.
#[inline(always)]
pub(crate) fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the processor has AVX2.
        return unsafe { with_avx2(work) };
    }
    work()
}
