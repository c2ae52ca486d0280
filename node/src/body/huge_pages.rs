//! Huge pages: off, except while a large memory file is given them.
//!
//! On the heap they would round each thread's and each table's memory up, and the kernel would fill
//! released gaps in again to make more of them.
#![allow(unsafe_code, reason = "no crate in use wraps these calls")]

use std::{
    fs::File,
    io,
    os::{fd::AsRawFd, unix::fs::FileExt},
};

use parking_lot::Mutex;

const HUGE_PAGE: usize = 2 << 20;
const MADV_COLLAPSE: libc::c_int = 25;

/// For the whole process, whatever the system's setting and the allocator's advice.
pub(crate) fn turn_off() {
    set_disabled(true);
}

fn set_disabled(disabled: bool) {
    let (flag, unused) = (libc::c_ulong::from(disabled), 0 as libc::c_ulong);
    // SAFETY: it takes no pointer.
    unsafe { libc::prctl(libc::PR_SET_THP_DISABLE, flag, unused, unused, unused) };
}

/// The switch is the process's: the lock keeps one caller from turning it off under another.
fn turned_on<T>(work: impl FnOnce() -> T) -> T {
    static SWITCH: Mutex<()> = Mutex::new(());
    let _held = SWITCH.lock();
    set_disabled(false);
    let outcome = work();
    set_disabled(true);
    outcome
}

/// Backs an empty file with huge pages, past `length`. Since Linux 6.15, cutting the file to size
/// then leaves pages as large as fit, and `sendfile` has a few to look up in place of hundreds.
pub(super) fn back(file: &File, length: usize) -> io::Result<()> {
    let length = length.next_multiple_of(HUGE_PAGE);
    file.set_len(length as u64)?;
    // The kernel passes over a stretch that has no page at all.
    (0..length).step_by(HUGE_PAGE).try_for_each(|at| file.write_all_at(&[0], at as u64))?;
    // The address is only a hint. A `MAP_FIXED` over a reservation can fail and leave a hole, which
    // another thread may map before the reservation is unmapped.
    let hint = free_address(length)?;
    let (protection, descriptor) = (libc::PROT_READ, file.as_raw_fd());
    turned_on(|| {
        // SAFETY: the mapping replaces no other, is never read, and is all that is unmapped.
        unsafe {
            let start = libc::mmap(hint, length, protection, libc::MAP_SHARED, descriptor, 0);
            if start == libc::MAP_FAILED {
                return Err(io::Error::last_os_error());
            }
            let collapsed = match libc::madvise(start, length, MADV_COLLAPSE) {
                0 => Ok(()),
                _ => Err(io::Error::last_os_error()),
            };
            libc::munmap(start, length);
            collapsed
        }
    })
}

/// The start of a huge page from which `length` bytes were unmapped a moment ago.
fn free_address(length: usize) -> io::Result<*mut libc::c_void> {
    let mut area = memmap2::MmapMut::map_anon(length + HUGE_PAGE)?;
    Ok(area.as_mut_ptr().map_addr(|start| start.next_multiple_of(HUGE_PAGE)).cast())
}
