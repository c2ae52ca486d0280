//! Decodes, resizes and encodes images.
