//! What a worker gives up before it reads its first image.

#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
mod filter;

use std::{fs, io, os::fd::RawFd};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

pub(crate) const SOCKET: RawFd = 0;
pub(crate) const EXCHANGE: RawFd = 1;
/// Standard error, which leads nowhere.
const LAST_KEPT: RawFd = 2;

/// mimalloc reserves a gibibyte at a time, and the kernel's limit counts that whether or not it is
/// used. So that limit is only a backstop: the node watches what the worker really holds.
const RESERVED: u64 = 5 << 28;

/// Takes every step that the system allows. An error names those that it refused.
pub(crate) fn enter(memory: u64) -> Result<(), String> {
    let steps = [
        ("closing descriptors", close_inherited()),
        ("resource limits", limit(memory)),
        ("process attributes", set_attributes()),
        ("seccomp", filter::apply()),
    ];
    let refused: Vec<_> = steps
        .into_iter()
        .filter_map(|(step, outcome)| Some(format!("{step}: {}", outcome.err()?)))
        .collect();
    if refused.is_empty() { Ok(()) } else { Err(refused.join("; ")) }
}

/// The node's own are closed on exec, but not those that it was started with.
#[allow(unsafe_code, reason = "these descriptors have no owner")]
fn close_inherited() -> io::Result<()> {
    let folder = if cfg!(target_os = "linux") { "/proc/self/fd" } else { "/dev/fd" };
    let names = fs::read_dir(folder)?.flatten().map(|entry| entry.file_name());
    let open: Vec<RawFd> = names.filter_map(|name| name.to_str()?.parse().ok()).collect();
    for descriptor in open.into_iter().filter(|&descriptor| descriptor > LAST_KEPT) {
        // SAFETY: nothing in this process uses it. That of the listing is closed already.
        unsafe { libc::close(descriptor) };
    }
    Ok(())
}

fn limit(memory: u64) -> io::Result<()> {
    let limits = [
        (Resource::Core, 0),
        (Resource::Nproc, 0),
        (Resource::Fsize, memory),
        (Resource::Data, memory.saturating_mul(2).saturating_add(RESERVED)),
    ];
    for (resource, most) in limits {
        let most = Some(getrlimit(resource).current.map_or(most, |given| given.min(most)));
        setrlimit(resource, Rlimit { current: most, maximum: most })?;
    }
    Ok(())
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "no crate in use names a process")]
fn set_attributes() -> io::Result<()> {
    use rustix::process::{
        DumpableBehavior, Signal, set_dumpable_behavior, set_parent_process_death_signal,
    };

    // When memory runs out the kernel should take a worker, not the cache. /proc may be read-only.
    let _ = fs::write("/proc/self/oom_score_adj", "1000");
    // SAFETY: the kernel only reads the name. Without one, `top` would show "exe".
    unsafe { libc::prctl(libc::PR_SET_NAME, c"enroute-worker".as_ptr()) };
    // If the node has died already, the socket is closed and the worker ends by that.
    set_parent_process_death_signal(Some(Signal::KILL))?;
    Ok(set_dumpable_behavior(DumpableBehavior::NotDumpable)?)
}

#[cfg(not(target_os = "linux"))]
fn set_attributes() -> io::Result<()> {
    Ok(())
}

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"))))]
mod filter {
    pub(super) fn apply() -> std::io::Result<()> {
        Err(std::io::Error::other("it needs Linux on x86-64 or 64-bit Arm"))
    }
}
