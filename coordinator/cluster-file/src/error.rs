//! What is wrong with a cluster file, and where.

use std::{fmt, ops::Range, path::PathBuf};

/// A cluster file that cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct Error {
    pub file: Option<PathBuf>,
    /// Counted from 1. Absent when the fault is something missing from the whole file.
    pub line: Option<usize>,
    pub message: String,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, "{}, line {line}: ", file.display())?,
            (Some(file), None) => write!(f, "{}: ", file.display())?,
            (None, Some(line)) => write!(f, "line {line}: ")?,
            (None, None) => {}
        }
        f.write_str(&self.message)
    }
}

/// An error whose place is still a range of bytes.
#[derive(Debug)]
pub(crate) struct Fault {
    pub(crate) span: Option<Range<usize>>,
    pub(crate) message: String,
}

impl Fault {
    pub(crate) fn at<T>(place: &toml::Spanned<T>, message: impl Into<String>) -> Self {
        Self { span: Some(place.span()), message: message.into() }
    }

    pub(crate) fn missing(message: &str) -> Self {
        Self { span: None, message: message.into() }
    }

    pub(crate) fn locate(self, text: &str) -> Error {
        let line =
            |span: Range<usize>| 1 + text.bytes().take(span.start).filter(|&b| b == b'\n').count();
        Error { file: None, line: self.span.map(line), message: self.message }
    }
}
