//! Bytes in a file that exists only in memory.

use std::{fs::File, sync::Arc};

use bytes::Bytes;

#[cfg(not(target_os = "linux"))]
pub(super) fn create(_: &[u8]) -> Option<(Arc<File>, Bytes)> {
    None
}

/// A file with this content, and a view of it. `None` if the process cannot spare a descriptor.
#[cfg(target_os = "linux")]
pub(super) fn create(content: &[u8]) -> Option<(Arc<File>, Bytes)> {
    use std::{io::Write, sync::LazyLock};

    use rustix::{
        fs::{MemfdFlags, SealFlags, fcntl_add_seals, memfd_create},
        process::{Resource, getrlimit},
    };
    use tokio::sync::{Semaphore, SemaphorePermit};

    /// An eighth of the open files allowed, and half of the mappings that Linux allows by default.
    static FILES: LazyLock<Semaphore> = LazyLock::new(|| {
        let allowed = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        Semaphore::new((allowed / 8).min(32_768) as usize)
    });

    /// Below this, clearing a huge page costs more than many hits save.
    const LEAST_FOR_LARGE_PAGES: usize = 512 << 10;

    struct View {
        mapping: memmap2::Mmap,
        _counted: SemaphorePermit<'static>,
    }

    impl AsRef<[u8]> for View {
        fn as_ref(&self) -> &[u8] {
            &self.mapping
        }
    }

    let counted = FILES.try_acquire().ok()?;
    let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
    let mut file = File::from(memfd_create("enroute-body", flags).ok()?);
    if content.len() >= LEAST_FOR_LARGE_PAGES {
        // Small pages do the same job, a little more slowly.
        let _ = super::huge_pages::back(&file, content.len());
        file.set_len(content.len() as u64).ok()?;
    }
    file.write_all(content).ok()?;
    fcntl_add_seals(&file, SealFlags::WRITE | SealFlags::SHRINK | SealFlags::GROW).ok()?;
    // SAFETY: a mapping is sound while its file does not change, and the seals rule that out.
    #[allow(unsafe_code, reason = "there is no safe way to map a file")]
    let mapping = unsafe { memmap2::MmapOptions::new().map_copy_read_only(&file) }.ok()?;
    Some((Arc::new(file), Bytes::from_owner(View { mapping, _counted: counted })))
}
