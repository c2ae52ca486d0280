//! Makes versions on request, for `benchmarks/resize.py`.
//!
//! Each line of standard input is `RECIPE PATH`; a watermark's path is that of a file too. The answer
//! is a line with the version's length, then its bytes; or a line with an error.

use std::{
    collections::HashMap,
    error::Error,
    io::{self, Write},
};

use enroute_imaging::{Job, Rendering, render};
use enroute_object::Recipe;

/// The node's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> Result<(), Box<dyn Error>> {
    let (mut files, mut output) = (HashMap::new(), io::stdout().lock());
    for line in io::stdin().lines() {
        let line = line?;
        let (recipe, path) = line.split_once(' ').ok_or("expected RECIPE PATH")?;
        let recipe: Recipe = recipe.parse()?;
        let mark = recipe.watermark.as_ref().map(|mark| mark.path.clone());
        for path in mark.as_deref().into_iter().chain([path]) {
            if !files.contains_key(path) {
                files.insert(path.to_owned(), std::fs::read(path)?);
            }
        }
        let mut job = Job::new(recipe);
        job.watermark = mark.map(|path| &files[&path][..]);
        let answer = |bytes: &[u8]| [format!("{}\n", bytes.len()).as_bytes(), bytes].concat();
        output.write_all(&match render(&files[path], &job) {
            Ok(Rendering::Made(made)) => answer(&made.bytes),
            Ok(_) => answer(&files[path]),
            Err(error) => format!("{error}\n").into_bytes(),
        })?;
        output.flush()?;
    }
    Ok(())
}
