//! The keys that older nodes would ignore.

use crate::ClusterFile;

/// A key, the first `Hello.protocol` that obeys it, and whether a file uses it.
type Need = (&'static str, u32, fn(&ClusterFile) -> bool);

const NEEDS: &[Need] =
    &[("tls_name", 1, |file| file.origins.iter().any(|it| !it.tls_name.is_empty()))];

impl ClusterFile {
    /// Why the node `name`, which speaks `protocol`, cannot run under this file.
    pub fn too_new_for(&self, name: &str, protocol: u32) -> Option<String> {
        let (key, ..) =
            NEEDS.iter().find(|(_, first, is_used)| protocol < *first && is_used(self))?;
        self.node_index(name)?;
        Some(format!(
            "`{key}` needs a newer release than node `{name}` runs; upgrade the node, or leave the key out"
        ))
    }
}
