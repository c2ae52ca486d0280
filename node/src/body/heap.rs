//! The general allocator's memory.
#![allow(unsafe_code, reason = "mimalloc has no safe wrapper for these calls")]

use std::ffi::c_long;

use libmimalloc_sys::mi_option_t;

/// `mi_option_purge_delay`, which the crate does not name.
const PURGE_DELAY: mi_option_t = 15;
const PURGE_DELAY_MS: c_long = 10;

/// Shortens the wait before unused pages go back to the system. In mimalloc's own second, the
/// buffers of several reports and plans pile up. `MIMALLOC_PURGE_DELAY` still overrides it.
pub(crate) fn release_pages_promptly() {
    // SAFETY: it stores one number, and the node calls it before it starts a thread.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, PURGE_DELAY_MS) };
}

/// Gives back its unused pages now. Left alone, it does so only when it is next at work, and
/// bodies in the arena can grow by the whole capacity before that.
pub(crate) fn release_freed_pages() {
    // SAFETY: any thread may call it at any time, whichever allocator is in use.
    unsafe { libmimalloc_sys::mi_collect(true) };
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No other option starts at 1000, so this fails if an upgrade renumbers them.
    #[test]
    fn the_option_that_is_shortened_is_the_purge_delay() {
        // SAFETY: no other test sets an option.
        let delay = || unsafe { libmimalloc_sys::mi_option_get(PURGE_DELAY) };
        assert_eq!(delay(), 1000);
        release_pages_promptly();
        assert_eq!(delay(), 10);
    }
}
