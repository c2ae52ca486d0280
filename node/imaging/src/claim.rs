//! Checks what another process says that it rendered. An image may have taken that process over.

use std::time::Duration;

use enroute_object::{Encoding, Findings, Lineage, Window};

use crate::encode::describe;
use crate::{AsIs, Format, Job, Probe, Rendered, Rendering, probe};

/// A job and its source, against which an answer is checked. An error says what cannot be true.
#[derive(Debug, Clone, Copy)]
pub struct Claim<'a> {
    job: &'a Job<'a>,
    source: &'a Probe,
    source_bytes: usize,
}

impl<'a> Claim<'a> {
    pub fn new(job: &'a Job<'a>, source: &'a Probe, source_bytes: usize) -> Self {
        Self { job, source, source_bytes }
    }

    /// No version is larger than the memory that making it takes.
    pub fn most_bytes(&self) -> u64 {
        self.source.memory_for(self.job).saturating_add(self.source_bytes as u64)
    }

    /// That the source is the version.
    pub fn as_is(&self) -> Result<Rendering, &'static str> {
        let as_is = Rendering::AsIs(AsIs::Animated);
        self.is_animation().then_some(as_is).ok_or("the source cannot stand in for this version")
    }

    /// That `bytes` are the version, show `lineage`, and took these times to decode and encode.
    pub fn made(
        &self,
        bytes: Vec<u8>,
        lineage: Lineage,
        [decode_time, encode_time]: [Duration; 2],
    ) -> Result<Rendering, &'static str> {
        if !self.may_show(&lineage) {
            return Err("the lineage does not follow from the recipe");
        }
        if !self.is_file_of(&bytes, &lineage) {
            return Err("the file is not of the format and size asked for");
        }
        let animated = self.is_animation();
        let content_type = match animated {
            true => self.source.format.content_type(),
            false => lineage.encoding.content_type(),
        };
        let made = Rendered { bytes, content_type, lineage, animated, decode_time, encode_time };
        Ok(Rendering::Made(made))
    }

    fn is_animation(&self) -> bool {
        self.source.animated && self.job.passes_animations()
    }

    /// All but new findings can be worked out without the pixels.
    fn may_show(&self, said: &Lineage) -> bool {
        let mut from = self.job.lineage_of(self.source.original());
        if self.is_animation() {
            (from.size, from.plain) = (self.source.stored(), false);
            from.steps = from.steps.saturating_add(1);
            return *said == from;
        }
        if !self.may_find(&from, said.findings) {
            return false;
        }
        from.findings = said.findings;
        let Ok(mut due) = from.then(&self.job.recipe) else { return false };
        if due.encoding == Encoding::Json {
            return *said == due;
        }
        due.plain &= !self.source.animated;
        // The source's own bytes may have been kept.
        if (due.size, said.quality) == (from.size, from.quality) {
            due.quality = from.quality;
        }
        *said == due && due.size.pixels() <= self.job.output_pixels
    }

    fn may_find(&self, from: &Lineage, said: Findings) -> bool {
        let (known, survey, whole) = (from.findings, self.job.survey_of(from), from.original.size);
        let fits = |start: u32, length: u32, side: u32| {
            length > 0 && start.checked_add(length).is_some_and(|end| end <= side)
        };
        let is_inside = |Window { x, y, size }| {
            fits(x, size.width, whole.width) && fits(y, size.height, whole.height)
        };
        let was_trimmed = |(trim, left)| Some(trim) == survey.trim && is_inside(left);
        (said.focus == known.focus || survey.focus)
            && (said.trimmed == known.trimmed || said.trimmed.is_some_and(was_trimmed))
    }

    fn is_file_of(&self, bytes: &[u8], lineage: &Lineage) -> bool {
        let format = match lineage.encoding {
            _ if self.is_animation() => self.source.format,
            Encoding::Jpeg | Encoding::ProgressiveJpeg => Format::Jpeg,
            Encoding::Png => Format::Png,
            Encoding::WebP | Encoding::LosslessWebP => Format::WebP,
            Encoding::Avif => return bytes.get(4..12) == Some(b"ftypavif"),
            Encoding::Blurhash => return bytes.iter().all(u8::is_ascii_graphic),
            Encoding::Json => {
                return bytes == describe(&lineage.original, self.source.format, self.source_bytes);
            }
            _ => return false,
        };
        matches!(probe(bytes), Ok(Some(file)) if (file.format, file.size) == (format, lineage.size))
    }
}
