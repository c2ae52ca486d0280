//! The objects that versions bear as watermarks.

use std::collections::BTreeSet;

use enroute_object::{Selector, canonical};
use xxhash_rust::xxh3::xxh3_64;

use super::{Origin, Versions};

/// Their names. A watermark lies on the site of the picture that bears it, so a path has a name for
/// each host.
#[derive(Debug)]
pub(crate) struct Watermarks(BTreeSet<String>);

impl Watermarks {
    pub(super) fn new(versions: &Versions, origins: &[Origin]) -> Self {
        let paths: BTreeSet<_> = versions.list().iter().filter_map(|it| it.watermark()).collect();
        let sites = || origins.iter().map(|origin| origin.config.host.as_str());
        let on_each_site = |path| sites().filter_map(move |host| locate(origins, host, path));
        Self(paths.into_iter().flat_map(on_each_site).map(|(_, name)| name).collect())
    }

    /// The origin and the name of the watermark at `path`, for a picture from `origins[origin]`.
    pub(crate) fn find(
        &self,
        origins: &[Origin],
        origin: usize,
        path: &str,
    ) -> Option<(usize, String)> {
        locate(origins, &origins[origin].config.host, path)
            .filter(|(_, name)| self.0.contains(name))
    }

    /// What else a purge of `selector` must cover: the copies that bear a watermark that it names.
    pub(crate) fn bearers(&self, selector: &Selector) -> impl Iterator<Item = Selector> {
        let is_named =
            move |name: &&String| *selector != Selector::All && selector.selects(name, |_| false);
        self.0.iter().filter(is_named).map(|name| Selector::Tag(Self::tag(name)))
    }

    /// The copies whose watermark no purge would know of any more under `next`.
    pub(crate) fn bearers_lost_by(&self, next: &Self) -> Vec<Selector> {
        self.0.difference(&next.0).map(|name| Selector::Tag(Self::tag(name))).collect()
    }

    /// The tag of the copies that bear the object `name`. Disks hold it, so it must never change.
    pub(crate) fn tag(name: &str) -> String {
        format!("enroute-watermark-{:016x}", xxh3_64(canonical(name).as_bytes()))
    }
}

fn locate(origins: &[Origin], host: &str, path: &str) -> Option<(usize, String)> {
    let at = origins.iter().position(|origin| origin.serves(|| host, path))?;
    Some((at, format!("{}{path}", origins[at].config.host)))
}
