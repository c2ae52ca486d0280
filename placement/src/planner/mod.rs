//! Plans the whole cluster by pricing each node's bytes.
