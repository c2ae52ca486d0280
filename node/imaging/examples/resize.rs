//! Makes versions on request, for `benchmarks/resize.py`.
//!
//! Each line of standard input is `RECIPE PATH`; a watermark's path is that of a file too. The answer
//! is a line with the version's length, then its bytes; or a line with an error. After `derived `,
//! the version is made by way of the smallest source that a node would keep for it, if there is one.

use std::{
    collections::HashMap,
    error::Error,
    io::{self, Write},
};

use enroute_imaging::{Job, Rendered, Rendering, probe, render};
use enroute_object::{Recipe, may_yield, source_recipes};

/// The node's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> Result<(), Box<dyn Error>> {
    let (mut files, mut output) = (HashMap::new(), io::stdout().lock());
    for line in io::stdin().lines() {
        let line = line?;
        let derived = line.strip_prefix("derived ");
        let (recipe, path) =
            derived.unwrap_or(&line).split_once(' ').ok_or("expected RECIPE PATH")?;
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
        let copy = derived.and_then(|_| smallest_source(&files[path], &job.recipe));
        job.lineage = copy.as_ref().map(|copy| copy.lineage);
        let source = copy.as_ref().map_or(&files[path], |copy| &copy.bytes);
        output.write_all(&match render(source, &job) {
            Ok(Rendering::Made(made)) => answer(&made.bytes),
            Ok(_) => answer(&files[path]),
            Err(error) => format!("{error}\n").into_bytes(),
        })?;
        output.flush()?;
    }
    Ok(())
}

fn smallest_source(file: &[u8], wanted: &Recipe) -> Option<Rendered> {
    let original = probe(file).ok()??.original();
    let sources = source_recipes(&original).filter(|source| may_yield(source, wanted, &original));
    let mut job = Job::new(sources.last()?);
    job.survey = true;
    match render(file, &job) {
        Ok(Rendering::Made(copy)) => Some(copy),
        _ => None,
    }
}
