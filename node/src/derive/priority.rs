//! Makes a transcoding thread give way to those that serve requests.

/// A client may be waiting for any transcode, so the thread keeps the process's niceness: a greater
/// one would leave it little of a core that any other program wants. But as a batch thread it never
/// cuts another's turn short, and since Linux 6.12 a waking thread cuts short the turn of one with a
/// longer time slice. Older kernels ignore the slice.
#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "no crate in use wraps sched_setattr")]
pub(super) fn give_way() {
    /// Just over the longest default.
    const SLICE_NANOS: u64 = 4_000_000;
    let Ok(niceness) = rustix::process::getpriority_process(None) else { return };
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

/// Elsewhere a thread has no scheduling class of its own.
#[cfg(not(target_os = "linux"))]
pub(super) fn give_way() {}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use rustix::process::getpriority_process;

    /// The calling thread's scheduling policy and niceness.
    fn scheduling() -> (i32, i32) {
        let stat = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
        let policy = stat.rsplit_once(") ").unwrap().1.split(' ').nth(38).unwrap();
        (policy.parse().unwrap(), getpriority_process(None).unwrap())
    }

    #[test]
    fn the_calling_thread_alone_becomes_a_batch_thread_and_keeps_its_share() {
        let before = scheduling();
        let worker = std::thread::spawn(|| {
            super::give_way();
            scheduling()
        });
        assert_eq!(worker.join().unwrap(), (libc::SCHED_BATCH, before.1));
        assert_eq!(scheduling(), before);
    }
}
