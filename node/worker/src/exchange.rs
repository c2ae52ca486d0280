//! The memory file through which bodies cross. It is used again for each job, since fresh pages cost
//! several times what a copy does.
//!
//! Only the worker maps it. The node copies in and out, so nothing that the worker does to the file
//! can fault in the node, or change bytes that the node has checked.

use std::{fs::File, io, os::unix::fs::FileExt, slice};

use memmap2::{MmapOptions, MmapRaw};

#[cfg(target_os = "linux")]
pub(crate) fn create() -> io::Result<File> {
    use rustix::fs::{MemfdFlags, memfd_create};

    Ok(memfd_create("enroute-exchange", MemfdFlags::CLOEXEC)?.into())
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn create() -> io::Result<File> {
    tempfile::tempfile()
}

/// The worker's side.
pub(crate) struct Exchange {
    file: File,
    mapping: Option<MmapRaw>,
}

impl Exchange {
    pub(crate) fn new(file: File) -> Self {
        Self { file, mapping: None }
    }

    /// What the node has written, which it has said to be `length` bytes.
    #[allow(unsafe_code, reason = "there is no safe way to map a file")]
    pub(crate) fn input(&mut self, length: usize) -> io::Result<&[u8]> {
        let mapping = match self.mapping.take().filter(|mapping| mapping.len() >= length) {
            Some(mapping) => mapping,
            None => {
                MmapOptions::new().len(length.next_power_of_two()).map_raw_read_only(&self.file)?
            }
        };
        // SAFETY: the node leaves the file alone until it has the answer, and this borrow of `self`
        // ends before the output is written.
        Ok(unsafe { slice::from_raw_parts(self.mapping.insert(mapping).as_ptr(), length) })
    }

    pub(crate) fn output(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, 0)
    }
}
