//! W(i, j, k): one version per node on a path.
