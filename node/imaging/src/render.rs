//! Makes one version of an image: the steps, in order.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use enroute_object::{Effects, Encoding, Lineage, Turn, Watermark};

use crate::decode::Part;
use crate::encode::{describe, encode};
use crate::header::Header;
use crate::job::{AsIs, Job, Rendered, Rendering};
use crate::pixels::{Layout, Pixels};
use crate::plan::Plan;
use crate::source::{Source, check_sides};
use crate::{Error, Format, Size, steps};

/// Makes the job's version from `source`. It never panics.
pub fn render(source: &[u8], job: &Job<'_>) -> Result<Rendering, Error> {
    let Some(header) = Header::read(source)? else {
        return Ok(Rendering::AsIs(AsIs::NotRaster));
    };
    let lineage = job.lineage_of(header.original());
    if lineage.size != header.upright() {
        let (said, is) = (lineage.size, header.upright());
        return Err(Error::output(format!("its source is {is}, but was said to be {said}")));
    }
    if job.recipe.encoding == Encoding::Json {
        return description(source, header.format, job, lineage).map(Rendering::Made);
    }
    if header.animated && job.passes_animations() {
        return Ok(pass_animation(source, &header, lineage));
    }
    let format = header.format;
    let source = Source::new(source, header, job.source_pixels)?;
    // The decoders read strangers' bytes. A bug in one must cost that image alone.
    catch_unwind(AssertUnwindSafe(|| make(source, job, lineage)))
        .unwrap_or_else(|_| Err(Error::corrupt(format, "the decoder gave up on it")))
        .map(Rendering::Made)
}

fn make(mut source: Source<'_>, job: &Job<'_>, mut from: Lineage) -> Result<Rendered, Error> {
    let (start, recipe) = (Instant::now(), &job.recipe);
    check_recipe(job, &from)?;
    job.survey_of(&from).run(&mut source, &mut from.findings)?;
    let Plan { layout, part, turn, mut lineage } =
        Plan::new(recipe, &from, source.header.orientation)?;
    check_output(layout.canvas, job)?;

    let decoded = source.part(part)?;
    let pixels = steps::scale(decoded.pixels, decoded.area, part.size);
    let decode_time = start.elapsed();
    let is_unchanged = lineage.plain
        && recipe.background.is_none()
        && (part.size, turn) == (source.header.stored, Turn::NONE)
        && part.area.is_exactly(part.size)
        && decoded.profile.is_empty()
        && pixels.layout != Layout::Cmyk;

    // All the rest comes after shrinking, when there are fewest pixels.
    let pixels = steps::to_srgb(pixels, &decoded.profile);
    let pixels = steps::turn(pixels, turn);
    let pixels = apply_effects(pixels, recipe.effects);
    let mut pixels = steps::frame(pixels, &layout, recipe, lineage.encoding);
    if let Some(settings) = &recipe.watermark {
        let mark = read_mark(job, settings, layout.canvas)?;
        pixels = steps::watermark(pixels, mark, settings);
    }
    let mut bytes = encode(pixels, lineage.encoding, recipe.quality)?;

    // A source that needs no change is served without its metadata, if that is no larger than
    // encoding it again.
    if is_unchanged && is_written_as(&source.header, lineage.encoding) {
        let own = source.header.without_metadata(source.bytes);
        if own.len() <= bytes.len() {
            (bytes, lineage.quality) = (own, from.quality);
        }
    }
    // A still must not yield a recipe that the original answers with its animation.
    lineage.plain &= !source.header.animated;
    Ok(Rendered {
        bytes,
        content_type: lineage.encoding.content_type(),
        lineage,
        animated: false,
        decode_time,
        encode_time: start.elapsed() - decode_time,
    })
}

fn apply_effects(pixels: Pixels, effects: Effects) -> Pixels {
    let pixels = steps::blur(pixels, effects.blur.get());
    let pixels = steps::sharpen(pixels, effects.sharpen.get());
    let pixels = steps::pixelate(pixels, effects.pixelate);
    let pixels = steps::tone(pixels, effects.brightness, effects.contrast);
    steps::saturate(pixels, effects.saturation)
}

/// Refuses what can be refused without decoding.
fn check_recipe(job: &Job<'_>, from: &Lineage) -> Result<(), Error> {
    let recipe = &job.recipe;
    // A plain width cannot enlarge, and so has no limit.
    if !recipe.is_plain_width() {
        recipe.check(job.output_pixels).map_err(Error::output)?;
    }
    match Lineage::predict(recipe, &from.original) {
        Some(version) if recipe.trim.is_none() => check_output(version.size, job),
        _ => Ok(()),
    }
}

fn check_output(size: Size, job: &Job<'_>) -> Result<(), Error> {
    let limit = job.output_pixels;
    if size.pixels() > limit {
        return Err(Error::output(format!(
            "it would be {size}, which is over the limit of {limit} pixels"
        )));
    }
    check_sides(size)
}

/// The watermark, upright and at its size. Its faults are told apart from the source's.
fn read_mark(job: &Job<'_>, settings: &Watermark, canvas: Size) -> Result<Pixels, Error> {
    let fault = |what: &dyn std::fmt::Display| {
        Error::output(format!("watermark {:?}: {what}", settings.path))
    };
    let bytes = job.watermark.ok_or_else(|| fault(&"its file was not given"))?;
    let header = Header::read(bytes).map_err(|error| fault(&error))?;
    let header = header.ok_or_else(|| fault(&"it is no JPEG, PNG, WebP or GIF"))?;
    let turn = header.orientation;
    let size = turn.size(steps::mark_size(header.upright(), canvas, settings));
    let part = Part { size, ..Part::whole(header.stored) };
    let decoded =
        Source::new(bytes, header, job.source_pixels).and_then(|mut mark| mark.part(part));
    let decoded = decoded.map_err(|error| fault(&error))?;
    let pixels = steps::scale(decoded.pixels, decoded.area, size);
    Ok(steps::turn(steps::to_srgb(pixels, &decoded.profile), turn))
}

fn is_written_as(header: &Header, encoding: Encoding) -> bool {
    !header.animated
        && match header.format {
            Format::Jpeg => encoding == Encoding::Jpeg,
            Format::Png => encoding == Encoding::Png,
            Format::WebP => {
                encoding == Encoding::WebP || (encoding == Encoding::LosslessWebP && !header.lossy)
            }
            Format::Gif => false,
        }
}

fn description(
    source: &[u8],
    format: Format,
    job: &Job<'_>,
    from: Lineage,
) -> Result<Rendered, Error> {
    if !from.is_original() {
        return Err(Error::output("only the original can be described"));
    }
    Ok(Rendered {
        bytes: describe(&from.original, format, source.len()),
        content_type: Encoding::Json.content_type(),
        lineage: from.then(&job.recipe).map_err(Error::output)?,
        animated: false,
        decode_time: Duration::ZERO,
        encode_time: Duration::ZERO,
    })
}

fn pass_animation(source: &[u8], header: &Header, mut lineage: Lineage) -> Rendering {
    if header.metadata.is_empty() {
        return Rendering::AsIs(AsIs::Animated);
    }
    let start = Instant::now();
    // Its orientation goes with the metadata.
    (lineage.size, lineage.plain) = (header.stored, false);
    lineage.steps = lineage.steps.saturating_add(1);
    Rendering::Made(Rendered {
        bytes: header.without_metadata(source),
        content_type: header.format.content_type(),
        lineage,
        animated: true,
        decode_time: Duration::ZERO,
        encode_time: start.elapsed(),
    })
}
