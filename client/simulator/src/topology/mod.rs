//! Turns a published network map into a cluster file.
