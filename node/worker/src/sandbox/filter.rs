//! The system calls that a worker may make, with glibc or musl. Any other fails with `EPERM`.

use std::{collections::BTreeMap, env::consts::ARCH, io, process};

use seccompiler::{
    BackendError, BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition,
    SeccompFilter, SeccompRule,
};

use super::{EXCHANGE, LAST_KEPT, SOCKET};

/// Whatever their arguments.
const HARMLESS: &[libc::c_long] = &[
    libc::SYS_brk,
    libc::SYS_clock_gettime,
    libc::SYS_exit,
    libc::SYS_exit_group,
    libc::SYS_futex,
    libc::SYS_getpid,
    libc::SYS_getrandom,
    libc::SYS_gettid,
    libc::SYS_munmap,
    libc::SYS_restart_syscall,
    libc::SYS_rt_sigaction,
    libc::SYS_rt_sigprocmask,
    libc::SYS_rt_sigreturn,
    libc::SYS_sched_yield,
    libc::SYS_mremap,
];

/// For the calling thread, and for good.
pub(super) fn apply() -> io::Result<()> {
    seccompiler::apply_filter(&program().map_err(io::Error::other)?).map_err(io::Error::other)
}

fn program() -> Result<BpfProgram, BackendError> {
    let test = |argument, operator, value: i32| {
        SeccompCondition::new(argument, SeccompCmpArgLen::Dword, operator, value as u64)
    };
    let is = |argument, value| test(argument, SeccompCmpOp::Eq, value);
    let lacks = |argument, bits: i32| test(argument, SeccompCmpOp::MaskedEq(bits as u64), 0);
    let own_id = process::id() as i32;
    let conditional = [
        (libc::SYS_read, vec![is(0, SOCKET)?]),
        (libc::SYS_recvfrom, vec![is(0, SOCKET)?]),
        (libc::SYS_write, vec![is(0, SOCKET)?]),
        (libc::SYS_sendto, vec![is(0, SOCKET)?]),
        (libc::SYS_write, vec![is(0, LAST_KEPT)?]),
        (libc::SYS_pwrite64, vec![is(0, EXCHANGE)?]),
        // No new code, and no memory of a kind that the resource limits do not count.
        (
            libc::SYS_mmap,
            vec![lacks(2, libc::PROT_EXEC)?, lacks(3, libc::MAP_SHARED | libc::MAP_GROWSDOWN)?],
        ),
        (libc::SYS_mmap, vec![is(2, libc::PROT_READ)?, is(3, libc::MAP_SHARED)?, is(4, EXCHANGE)?]),
        (libc::SYS_mprotect, vec![lacks(2, libc::PROT_EXEC)?]),
        (libc::SYS_madvise, vec![is(2, libc::MADV_DONTNEED)?]),
        (libc::SYS_madvise, vec![is(2, libc::MADV_FREE)?]),
        // For `abort`.
        (libc::SYS_tgkill, vec![is(0, own_id)?]),
        (libc::SYS_tkill, vec![is(0, own_id)?]),
    ];
    let mut rules: BTreeMap<_, _> = HARMLESS.iter().map(|&call| (call, Vec::new())).collect();
    for (call, conditions) in conditional {
        rules.entry(call).or_default().push(SeccompRule::new(conditions)?);
    }
    let refuse = SeccompAction::Errno(libc::EPERM as u32);
    SeccompFilter::new(rules, refuse, SeccompAction::Allow, ARCH.try_into()?)?.try_into()
}
