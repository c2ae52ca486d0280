//! The rules of HTTP caching, free of I/O and clocks.
