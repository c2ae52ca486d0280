//! The pictures that the demo's origin serves, in a directory of the demo's own.

use std::{
    fs::{self, File},
    io::Read,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
};

use anyhow::{Context, ensure};
use enroute_imaging::{Format, probe};

use crate::origin::{self, GENERATED_PICTURES};

/// Of files looked at, in a large photo library.
const MOST_FILES: usize = 10_000;

pub(super) struct Gallery {
    pub(super) root: PathBuf,
    /// Most popular first.
    pub(super) paths: Vec<String>,
    /// The size of each original.
    pub(super) sizes: Vec<u64>,
}

impl Gallery {
    pub(super) fn new(images: Option<&Path>, root: &Path) -> anyhow::Result<Self> {
        let photos = root.join("photos");
        let names = match images {
            Some(images) => link(&pictures_in(images)?, &photos)?,
            None => {
                origin::generate(&photos)?;
                (1..=GENERATED_PICTURES).map(|number| format!("{number}.jpg")).collect()
            }
        };
        let size = |name: &String| Ok(fs::metadata(photos.join(name))?.len());
        Ok(Self {
            root: root.into(),
            sizes: names.iter().map(size).collect::<anyhow::Result<_>>()?,
            paths: names.iter().map(|name| format!("/photos/{name}")).collect(),
        })
    }

    /// Gives `path` a new revision. Renaming replaces the link, never the file behind it.
    pub(super) fn replace(&self, path: &str) -> anyhow::Result<()> {
        let fresh = self.root.join(".next");
        fs::write(&fresh, origin::picture(GENERATED_PICTURES + 1))?;
        Ok(fs::rename(fresh, self.root.join(path.trim_start_matches('/')))?)
    }
}

/// The first pictures by name in `dir` and below it.
fn pictures_in(dir: &Path) -> anyhow::Result<Vec<(PathBuf, Format)>> {
    let (mut dirs, mut files) = (vec![dir.to_owned()], Vec::new());
    while let Some(dir) = dirs.pop().filter(|_| files.len() < MOST_FILES) {
        let entries =
            fs::read_dir(&dir).with_context(|| format!("cannot read {}", dir.display()))?;
        for entry in entries.take(MOST_FILES).flatten() {
            let is_dir = entry.file_type().is_ok_and(|kind| kind.is_dir());
            if is_dir { &mut dirs } else { &mut files }.push(entry.path());
        }
    }
    files.sort();
    let pictures =
        files.into_iter().filter_map(|file| Some((file.canonicalize().ok()?, format_of(&file)?)));
    let pictures: Vec<_> = pictures.take(GENERATED_PICTURES as usize).collect();
    ensure!(!pictures.is_empty(), "{} holds no JPEG, PNG, WebP or GIF picture", dir.display());
    Ok(pictures)
}

/// `None` for what is no picture, and, with a warning, for a damaged one.
fn format_of(file: &Path) -> Option<Format> {
    let mut start = [0; 12];
    file.is_file().then(|| File::open(file).ok()?.read_exact(&mut start).ok())??;
    let format = Format::of(&start)?;
    let skip = |error: &_| eprintln!("warning: leaving out {}: {error}", file.display());
    probe(&fs::read(file).ok()?).inspect_err(skip).ok()?.map(|_| format)
}

/// Links the pictures into `dir`, each under several names where there are few, so that the
/// working set outgrows the caches.
fn link(pictures: &[(PathBuf, Format)], dir: &Path) -> anyhow::Result<Vec<String>> {
    fs::create_dir_all(dir)?;
    let numbered = (1..=GENERATED_PICTURES).zip(pictures.iter().cycle());
    let link = |(number, (file, format)): (u64, &(PathBuf, Format))| {
        let extension = format.content_type().trim_start_matches("image/").replace("jpeg", "jpg");
        let name = format!("{number}.{extension}");
        symlink(file, dir.join(&name))?;
        Ok(name)
    };
    numbered.map(link).collect()
}
