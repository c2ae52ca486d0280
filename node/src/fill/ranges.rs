//! Whether a request for a range is worth the whole body. It is only if the store will keep that.

use http::{StatusCode, header};

use super::{copy_request::CopyRequest, job::Job};
use crate::{
    caching::Stored,
    disk::room_for_arrivals,
    message::{Message, Unkept},
    settings::VersionId,
    store::Store,
};

/// Whether to ask upstream for the range alone at first, and learn the whole's length from that.
/// A node with room to spare saves that request, and so does a range that is all of the body.
pub(super) fn goes_first(request: &CopyRequest, store: &Store) -> bool {
    request.rules.has_range()
        && request.version.is_at_origin()
        && request.headers.get(header::RANGE).is_some_and(|range| range != "bytes=0-")
        && store.is_crowded(&request.settings)
}

/// The length of the whole that a `206` is part of (RFC 9110 §14.4).
pub(super) fn whole_length(part: &Message) -> Option<u64> {
    let head = part.head();
    let range = head.header(&header::CONTENT_RANGE)?;
    let length = range.to_str().ok()?.rsplit_once('/')?.1.parse().ok();
    length.filter(|_| head.status() == StatusCode::PARTIAL_CONTENT)
}

/// Why not to read a whole body that has begun to arrive, if only a range of it was asked for.
pub(super) fn objection(
    job: &Job,
    version: VersionId,
    head: &Stored,
    length: u64,
) -> Option<Unkept> {
    let Job { store, request, .. } = job;
    if !request.rules.has_range()
        || store.wants(&request.key, version, head, length, job.elapsed_ms())
    {
        return None;
    }
    let config = &request.settings.config;
    let in_memory = config.capacity_bytes.min(request.settings.limits.object_bytes);
    let on_disk = config.disk.as_ref().map_or(0, |disk| room_for_arrivals(disk.capacity_bytes));
    Some(if length > in_memory.max(on_disk) { Unkept::TooLarge } else { Unkept::NotWanted })
}
