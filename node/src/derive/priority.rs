//! Makes a transcoding thread give way to those that serve requests.

/// Of a core that both want, this niceness leaves the thread a thirtieth. Each of its turns can
/// delay a hit until the kernel's next tick, so a larger share shows in the p99 of hits; with
/// `SCHED_IDLE`, hits could starve it. Since Linux 6.12 a waking thread also cuts short the turn of
/// one with a longer time slice; older kernels ignore the slice.
#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "no crate in use wraps sched_setattr")]
pub(super) fn give_way() {
    /// Just over the longest default.
    const SLICE_NANOS: u64 = 4_000_000;
    let Ok(niceness) = rustix::process::nice(15) else { return };
    let attributes = libc::sched_attr {
        size: size_of::<libc::sched_attr>() as u32,
        sched_policy: libc::SCHED_BATCH as u32,
        sched_flags: 0,
        sched_nice: niceness,
        sched_priority: 0,
        sched_runtime: SLICE_NANOS,
        sched_deadline: 0,
        sched_period: 0,
    };
    // SAFETY: the kernel only reads `size` bytes of the structure, which outlives the call.
    unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) };
}

/// Elsewhere niceness is the whole process's.
#[cfg(not(target_os = "linux"))]
pub(super) fn give_way() {}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use rustix::process::getpriority_process;

    #[test]
    fn only_the_calling_thread_gives_way() {
        let before = getpriority_process(None).unwrap();
        let worker = std::thread::spawn(|| {
            super::give_way();
            getpriority_process(None).unwrap()
        });
        assert_eq!(worker.join().unwrap(), (before + 15).min(19));
        assert_eq!(getpriority_process(None).unwrap(), before);
    }
}
