//! Small text files that a person hands to a command.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use anyhow::{Context, ensure};
use enroute_cluster_file::{decode_text, format_size};

const LARGEST: u64 = 256 << 20;

/// The text of a file, or of standard input for `-`, however it was saved.
pub(crate) fn read_text(path: &Path) -> anyhow::Result<String> {
    decode_text(&read_bytes(path)?).with_context(|| format!("cannot read {}", path.display()))
}

pub(crate) fn read_bytes(path: &Path) -> anyhow::Result<Vec<u8>> {
    let read = || {
        let input: Box<dyn Read> = if path == Path::new("-") {
            Box::new(io::stdin())
        } else {
            Box::new(File::open(path)?)
        };
        let mut bytes = Vec::new();
        input.take(LARGEST + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() as u64 <= LARGEST, "it is larger than {}", format_size(LARGEST));
        Ok(bytes)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}
