//! Which named versions may be made from which.

use enroute_placement::model::hides_artefacts;
use enroute_proto::{Format, ORIGINAL, Version};

use super::{each, version_names::VersionNames};
use crate::{
    error::Fault,
    syntax::{self, Text},
};

/// For a file of plain widths, where `target` lists none.
pub(super) fn by_width(target: &Version, all: &[Version]) -> Vec<String> {
    let good = all.iter().filter(|source| {
        !is_opaque(source)
            && !is_opaque(target)
            && can_make(source, target)
            && keeps_quality(source, target)
    });
    good.map(|source| source.name.clone()).collect()
}

pub(super) fn listed(
    target: &Version,
    table: &syntax::Version,
    listed: &[Text],
    names: &VersionNames<'_>,
) -> Result<Vec<String>, Fault> {
    let all = names.versions;
    let usable = |name: &Text| {
        let mut found = names.seen_by(target, name)?;
        found.retain(|&at| can_make(&all[at], target));
        if found.is_empty() {
            let why = "a source is a plain width at least as wide, and in the same format, `source` or `png`";
            return Err(Fault::at(
                name,
                format!("`{}` cannot be made from `{name}`: {why}", table.name),
            ));
        }
        Ok(found)
    };
    let mut chosen = each(listed, usable)?.concat();
    // What the origin does not hold has to start from the original somewhere.
    chosen.extend((!is_opaque(target)).then_some(0));
    chosen.sort_unstable();
    chosen.dedup();
    Ok(chosen.into_iter().map(|at| all[at].name.clone()).collect())
}

/// The origin may have cropped or marked it, so only `sources` can relate it to another version.
pub(super) fn is_opaque(version: &Version) -> bool {
    !version.origin_path.is_empty()
}

/// Never upscale, and never lose transparency or the original's format on the way.
fn can_make(source: &Version, target: &Version) -> bool {
    let format_survives = match (source.format(), target.format()) {
        (Format::Source, _) | (_, Format::Jpeg) | (Format::Png, Format::Webp) => true,
        (from, to) => from == to,
    };
    let wide_enough = source.name == ORIGINAL || source.width >= target.width;
    let can_be_made = target.width > 0 || !target.recipe.is_empty();
    let is_whole = source.recipe.is_empty();
    can_be_made && is_whole && source.name != target.name && wide_enough && format_survives
}

fn keeps_quality(source: &Version, target: &Version) -> bool {
    let lossless_and_wider = source.format() == Format::Png && source.width > target.width;
    source.name == ORIGINAL || lossless_and_wider || hides_artefacts(source.width, target.width)
}
