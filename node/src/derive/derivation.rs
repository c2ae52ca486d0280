//! The version to be made, and what may serve as its source.

use enroute_object::Key;
use http::HeaderMap;

use crate::{
    caching::Stored,
    provenance::Facts,
    settings::{Settings, Version},
};

#[derive(Clone, Copy)]
pub(crate) struct Derivation<'a> {
    pub(crate) settings: &'a Settings,
    pub(crate) key: &'a Key,
    pub(crate) version: &'a Version,
    /// The request's, which pick among a source's variants.
    pub(crate) headers: &'a HeaderMap,
    /// Other versions are to be derived from the result, so it must be good enough for that.
    pub(crate) as_source: bool,
    /// Whether a source with this head is fresh, and meant for the request.
    pub(crate) can_use: &'a (dyn Fn(&Stored) -> bool + Sync),
}

impl Derivation<'_> {
    pub(crate) fn can_be_made_from(&self, source: Facts) -> bool {
        source.can_make(self.version, &self.settings.versions, self.as_source)
    }
}
