//! Connections to origins and other nodes.
