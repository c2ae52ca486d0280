//! Name lookups in the static binary.

use std::ffi::{c_char, c_int};

/// Keeps lookups to /etc/hosts and DNS. For any other source in /etc/nsswitch.conf, a static glibc
/// loads the system's module and with it the system's glibc, which may be of another version.
///
/// # Safety
/// No other thread has started.
#[allow(unsafe_code, reason = "glibc offers this only as a C function")]
pub(crate) unsafe fn keep_to_built_in_sources() {
    unsafe extern "C" {
        fn __nss_configure_lookup(database: *const c_char, sources: *const c_char) -> c_int;
    }
    // SAFETY: both strings are static and end in NUL, and no other thread is looking a name up.
    unsafe { __nss_configure_lookup(c"hosts".as_ptr(), c"files dns".as_ptr()) };
}
