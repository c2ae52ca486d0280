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

    /// Counted from 1.
    pub(crate) fn line(&self, text: &str) -> Option<usize> {
        let before = text.bytes().take(self.span.as_ref()?.start);
        Some(1 + before.filter(|&b| b == b'\n').count())
    }

    pub(crate) fn locate(self, text: &str) -> Error {
        Error { file: None, line: self.line(text), message: self.message }
    }
}
