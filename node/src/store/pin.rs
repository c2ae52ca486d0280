//! Keeps a copy from being evicted.

use std::sync::Arc;

use enroute_object::Key;

use super::{PinKind, Store};
use crate::settings::VersionId;

/// Pins a version of an object in both tiers, now and whenever it is fetched again, while there is
/// room. When the last pin is dropped, the copy stays if the policy wants it.
pub(crate) struct Pin {
    store: Arc<Store>,
    key: Key,
    version: VersionId,
    kind: PinKind,
}

impl Pin {
    pub(crate) fn new(store: &Arc<Store>, key: Key, version: VersionId, kind: PinKind) -> Self {
        store.memory.pin(&key, version, kind);
        Self { store: Arc::clone(store), key, version, kind }
    }

    pub(crate) fn key(&self) -> &Key {
        &self.key
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        self.store.memory.unpin(self.key.borrowed(), self.version, self.kind);
    }
}
