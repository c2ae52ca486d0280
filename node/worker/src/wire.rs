//! The lines that cross the socket. Both ends are one build, so these may change freely.

use std::{fmt, str::FromStr, time::Duration};

use enroute_imaging::{Error, Job, Rendering};
use enroute_object::{Length, Lineage, Recipe};

/// Of a worker's line, in bytes.
pub(crate) const LONGEST_LINE: usize = 4096;
/// Of an error's text, in characters.
const LONGEST_DETAIL: usize = 500;

/// From the node.
#[derive(Debug, PartialEq)]
#[allow(clippy::large_enum_variant, reason = "there is one at a time")]
pub(crate) enum Order {
    /// The memory file holds the source, and then any watermark, with these lengths.
    Render { job: Job<'static>, source: usize, watermark: Option<usize> },
    /// Give back unused memory. There is no answer.
    Rest,
}

/// From the worker.
#[derive(Debug, PartialEq)]
pub(crate) enum Answer {
    /// The first line: why there is no sandbox, or nothing.
    Ready(String),
    /// The memory file starts with the version.
    Made {
        length: u64,
        lineage: Lineage,
        times: [Duration; 2],
    },
    AsIs,
    Corrupt(String),
    TooManyPixels,
    Output(String),
}

impl Order {
    /// The line for a job whose source shows `lineage`.
    pub(crate) fn line(job: &Job<'_>, lineage: Lineage, source: usize) -> String {
        let Job { recipe, survey, source_pixels, output_pixels, .. } = job;
        let watermark = job.watermark.map_or("-".into(), |mark| mark.len().to_string());
        // A plain width may be over the bounds that a recipe's text is held to.
        let recipe = match recipe.width.and_then(Length::pixels) {
            Some(width) if recipe.is_plain_width() => {
                format!("{width} {} {}", recipe.encoding, recipe.quality)
            }
            _ => recipe.to_string(),
        };
        format!(
            "{source} {watermark} {survey} {source_pixels} {output_pixels} {lineage} {recipe}\n"
        )
    }

    pub(crate) const REST: &str = "rest\n";

    pub(crate) fn read(line: &str) -> Option<Self> {
        if line == Self::REST {
            return Some(Self::Rest);
        }
        let words: Vec<_> = line.split_ascii_whitespace().collect();
        let ([source, watermark, survey, source_pixels, output_pixels, lineage], recipe) =
            words.split_first_chunk()?;
        let mut job = Job::new(match recipe {
            [text] => value(text)?,
            [width, encoding, quality] => {
                Recipe::of_width(value(width)?, value(encoding)?, value(quality)?)
            }
            _ => return None,
        });
        (job.lineage, job.survey) = (Some(value(lineage)?), value(survey)?);
        (job.source_pixels, job.output_pixels) = (value(source_pixels)?, value(output_pixels)?);
        Some(Self::Render { job, source: value(source)?, watermark: value(watermark) })
    }
}

impl Answer {
    pub(crate) fn of(outcome: &Result<Rendering, Error>) -> Self {
        match outcome {
            Ok(Rendering::Made(made)) => Self::Made {
                length: made.bytes.len() as u64,
                lineage: made.lineage,
                times: [made.decode_time, made.encode_time],
            },
            Ok(_) => Self::AsIs,
            Err(Error::Corrupt { detail, .. }) => Self::Corrupt(detail.clone()),
            Err(Error::TooManyPixels { .. }) => Self::TooManyPixels,
            Err(Error::Output(detail)) => Self::Output(detail.clone()),
        }
    }

    pub(crate) fn read(line: &[u8]) -> Option<Self> {
        let (kind, rest) = str::from_utf8(line).ok()?.strip_suffix('\n')?.split_once(' ')?;
        Some(match kind {
            "ready" => Self::Ready(printable(rest)),
            "made" => {
                let words: Vec<_> = rest.split(' ').collect();
                let [length, decoding, encoding, lineage] = words[..] else { return None };
                let times = [value(decoding)?, value(encoding)?].map(Duration::from_micros);
                Self::Made { length: value(length)?, lineage: value(lineage)?, times }
            }
            "as-is" => Self::AsIs,
            "corrupt" => Self::Corrupt(printable(rest)),
            "too-many-pixels" => Self::TooManyPixels,
            "output" => Self::Output(printable(rest)),
            _ => return None,
        })
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ready(why) => writeln!(f, "ready {}", printable(why)),
            Self::Made { length, lineage, times } => {
                let [decoding, encoding] = times.map(|time| time.as_micros());
                writeln!(f, "made {length} {decoding} {encoding} {lineage}")
            }
            Self::AsIs => writeln!(f, "as-is "),
            Self::Corrupt(detail) => writeln!(f, "corrupt {}", printable(detail)),
            Self::TooManyPixels => writeln!(f, "too-many-pixels "),
            Self::Output(detail) => writeln!(f, "output {}", printable(detail)),
        }
    }
}

fn value<T: FromStr>(word: &str) -> Option<T> {
    word.parse().ok()
}

/// It ends up in logs and error pages.
fn printable(text: &str) -> String {
    text.chars().take(LONGEST_DETAIL).map(|c| if c.is_control() { ' ' } else { c }).collect()
}
