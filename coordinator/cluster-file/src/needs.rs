//! The keys that older nodes would ignore.

use crate::ClusterFile;

/// The first `Hello.protocol` that obeys something, and what a file uses of that.
type Need = (u32, fn(&ClusterFile) -> Option<&str>);

const NEEDS: &[Need] = &[
    (1, |file| file.origins.iter().any(|it| !it.tls_name.is_empty()).then_some("`tls_name`")),
    (2, |file| file.needs_recipes.as_deref()),
];

impl ClusterFile {
    /// Why the node `name`, which speaks `protocol`, cannot run under this file.
    pub fn too_new_for(&self, name: &str, protocol: u32) -> Option<String> {
        let lacking = NEEDS.iter().filter(|(first, _)| protocol < *first);
        let used = lacking.filter_map(|(_, used)| used(self)).next()?;
        self.node_index(name)?;
        Some(format!(
            "{used} needs a newer release than node `{name}` runs; upgrade the node, or leave the key out"
        ))
    }
}
