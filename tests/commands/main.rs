//! The commands that a person runs, as real processes.

mod demo;
mod drive;
mod files;
mod papers;
mod refusals;
mod servers;
mod simulate;

/// A temporary file that holds `content`, for as long as this lives.
struct Input(tempfile::NamedTempFile);

impl Input {
    fn of(content: impl AsRef<[u8]>) -> Self {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, content).unwrap();
        Self(file)
    }

    fn path(&self) -> &str {
        self.0.path().to_str().unwrap()
    }
}
