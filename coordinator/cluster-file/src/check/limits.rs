//! `[limits]`, with defaults that lie above ordinary use.

use enroute_proto::{Defaults, Limits};
use toml::Spanned;

use crate::{
    error::Fault,
    syntax,
    units::{Size, Time},
};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
/// The largest picture that an imgix URL can name.
const OUTPUT_PIXELS: u64 = 8192 * 8192;

pub(super) fn check(table: &syntax::Limits, uses_recipes: bool) -> Result<Limits, Fault> {
    let count = |value, default| at_least(1, "", value, |n: u64| n, default);
    let size =
        |value, least, default| at_least(least, " bytes", value, |size: Size| size.0, default);
    let time = |value, seconds: u64| at_least(1, "ms", value, Time::whole_ms, seconds * 1000);
    Ok(Limits {
        pixels: count(&table.pixels, 100_000_000)?,
        output_pixels: count(&table.output_pixels, if uses_recipes { OUTPUT_PIXELS } else { 0 })?,
        source_bytes: size(&table.source_size, 1, 128 * MIB)?,
        object_bytes: size(&table.object_size, 1, 64 * MIB)?,
        header_bytes: size(&table.header_size, KIB, 64 * KIB)?,
        connections: count(&table.connections, 50_000)?,
        header_timeout_ms: time(&table.header_timeout, 30)?,
        client_timeout_ms: time(&table.client_timeout, 75)?,
        connect_timeout_ms: time(&table.connect_timeout, 5)?,
        origin_timeout_ms: time(&table.origin_timeout, 30)?,
        peer_timeout_ms: time(&table.peer_timeout, 2)?,
        drain_timeout_ms: time(&table.drain_timeout, 25)?,
        transcode_workers: count(&table.transcode_workers, 0)?,
        transcode_queue: count(&table.transcode_queue, 4096)?,
        transcode_memory_bytes: size(&table.transcode_memory, 1, 2048 * MIB)?,
        transcode_timeout_ms: time(&table.transcode_timeout, 0)?,
    })
}

/// Which of the limits that take memory the table leaves out.
pub(super) fn defaults(table: &syntax::Limits) -> Defaults {
    Defaults {
        object_size: table.object_size.is_none(),
        source_size: table.source_size.is_none(),
        transcode_memory: table.transcode_memory.is_none(),
        connections: table.connections.is_none(),
        ..Defaults::default()
    }
}

fn at_least<T: Copy>(
    least: u64,
    unit: &str,
    value: &Option<Spanned<T>>,
    number: fn(T) -> u64,
    default: u64,
) -> Result<u64, Fault> {
    let Some(value) = value else { return Ok(default) };
    Some(number(*value.get_ref()))
        .filter(|&number| number >= least)
        .ok_or_else(|| Fault::at(value, format!("this limit must be at least {least}{unit}")))
}
