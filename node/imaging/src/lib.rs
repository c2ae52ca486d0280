//! Decodes, resizes and encodes images. Everything here blocks, and takes and gives bytes.
//!
//! Call [`probe`] on the async threads to learn what a body is and what it will cost, then
//! [`transcode`] on a worker.

mod colour;
mod decode;
mod encode;
mod error;
mod format;
mod geometry;
mod header;
mod pixels;
mod probe;
mod resize;
mod sample;
mod transcode;

pub use error::Error;
pub use format::{Format, OutputFormat};
pub use geometry::Size;
pub use probe::{Probe, probe};
pub use sample::sample_picture;
pub use transcode::{AsIs, DEFAULT_MAX_PIXELS, Image, Outcome, Target, transcode};
