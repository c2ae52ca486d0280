//! When a lossy copy is good enough to derive from. The cluster file's defaults, the planner, the
//! nodes and the simulator all go by this.

/// A source is at most this many lossy encodings from the origin's bytes.
pub const OLDEST_SOURCE: u8 = 2;

/// Halving the width hides a lossy source's artefacts.
pub fn hides_artefacts(source_width: u32, width: u32) -> bool {
    source_width / 2 >= width
}
