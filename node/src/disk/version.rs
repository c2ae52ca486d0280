//! How the tier tells apart the copies that share a name.

use enroute_object::OriginId;

use crate::settings::VersionId;

/// A version of what one origin holds. Files outlive the configuration, so without the origin an
/// entry could answer for another origin that took over its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct OriginVersion(pub(super) u64);

impl OriginVersion {
    /// Files hold this very number, so the way that it is made must never change.
    pub(crate) fn new(origin: OriginId, version: VersionId) -> Self {
        Self(origin.0 ^ version.0)
    }
}
