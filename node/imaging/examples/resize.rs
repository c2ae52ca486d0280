//! Makes versions on request, for `benchmarks/resize.py`.
//!
//! Each line of standard input is `WIDTH FORMAT PATH`. The answer is a line with the version's
//! length, then its bytes; or a line with an error.

use std::{
    collections::HashMap,
    error::Error,
    io::{self, Write},
};

use enroute_imaging::{Outcome, OutputFormat, Target, transcode};

/// The node's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> Result<(), Box<dyn Error>> {
    let (mut files, mut output) = (HashMap::new(), io::stdout().lock());
    for line in io::stdin().lines() {
        let line = line?;
        let [width, format, path] = line.splitn(3, ' ').collect::<Vec<_>>()[..] else {
            return Err("expected WIDTH FORMAT PATH".into());
        };
        let format = match format {
            "jpeg" => Some(OutputFormat::Jpeg),
            "png" => Some(OutputFormat::Png),
            "webp" => Some(OutputFormat::WebP),
            _ => None,
        };
        if !files.contains_key(path) {
            files.insert(path.to_owned(), std::fs::read(path)?);
        }
        let answer = |bytes: &[u8]| [format!("{}\n", bytes.len()).as_bytes(), bytes].concat();
        output.write_all(&match transcode(
            &files[path],
            &Target { format, ..Target::new(width.parse()?) },
        ) {
            Ok(Outcome::Image(image)) => answer(&image.bytes),
            Ok(Outcome::AsIs(_)) => answer(&files[path]),
            Err(error) => format!("{error}\n").into_bytes(),
        })?;
        output.flush()?;
    }
    Ok(())
}
