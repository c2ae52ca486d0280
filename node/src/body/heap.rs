//! The general allocator's memory.

/// Gives back its unused pages now. It would wait a second, in which bodies can grow by the whole
/// capacity.
#[allow(unsafe_code, reason = "mimalloc has no safe wrapper for this")]
pub(crate) fn release_freed_pages() {
    // SAFETY: any thread may call it at any time, whichever allocator is in use.
    unsafe { libmimalloc_sys::mi_collect(true) };
}
