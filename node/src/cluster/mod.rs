//! Everything that ties a node to its cluster.
