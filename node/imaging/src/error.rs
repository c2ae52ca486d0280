//! Why an image could not be transcoded.

use crate::{Format, Size};

/// Why an image could not be transcoded. The same bytes and settings always fail the same way.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The bytes start like an image but are cut short, damaged, or in a rare variant of the
    /// format that browsers do not show either.
    #[error("corrupt or truncated {format} image: {detail}")]
    Corrupt {
        /// The format that the first bytes announce.
        format: Format,
        /// What the decoder found.
        detail: String,
    },
    /// The header announces more pixels than the limit. Nothing was decoded.
    #[error("the image is {size}, which is over the limit of {limit} pixels")]
    TooManyPixels {
        /// The image's upright size.
        size: Size,
        /// The limit that was given.
        limit: u64,
    },
    /// The source is sound but the version cannot be made, most likely because one of its sides is
    /// over a million pixels long.
    #[error("cannot make this version of the image: {0}")]
    Output(String),
}

impl Error {
    pub(crate) fn corrupt(format: Format, detail: impl ToString) -> Self {
        Self::Corrupt { format, detail: detail.to_string() }
    }

    pub(crate) fn output(detail: impl ToString) -> Self {
        Self::Output(detail.to_string())
    }
}
