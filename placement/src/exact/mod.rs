//! Exact placement of one object on a path or tree.
