//! What is chosen by content: the focus, and what trimming leaves.
//!
//! Each is a function of the original's bytes alone. It is found in pixels that are decoded in one
//! fixed way, whatever size is being made, or two nodes would cut different windows for one URL.

mod focus;
mod trim;

use enroute_object::{Findings, Trim};

use crate::{Error, Format, Size, decode::Part, source::Source};

/// What is still to be found in an original.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Survey {
    pub focus: bool,
    pub trim: Option<Trim>,
}

impl Survey {
    /// Adds to `findings`.
    pub(crate) fn run(
        self,
        original: &mut Source<'_>,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        let (stored, orientation) = (original.header.stored, original.header.orientation);
        if self.focus {
            let (pixels, _) = original.whole(focus_part(original.header.format, stored).size)?;
            findings.focus = Some(orientation.point(focus::focus(pixels)));
        }
        if let Some(trim) = self.trim {
            let (pixels, header) = original.whole(stored)?;
            let left = trim::trimmed(pixels, header, trim);
            findings.trimmed = Some((trim, orientation.window(left, stored)));
        }
        Ok(())
    }
}

/// What is decoded to find the focus. Only JPEG is any quicker for being smaller.
pub(crate) fn focus_part(format: Format, stored: Size) -> Part {
    let width =
        u64::from(stored.width) * u64::from(focus::THUMBNAIL) / u64::from(stored.longest_side());
    let size = if format == Format::Jpeg { stored.at_width(width as u32) } else { stored };
    Part { size, ..Part::whole(stored) }
}
