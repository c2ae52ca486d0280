//! Decodes, resizes and encodes images. Everything here blocks, and takes and gives bytes.
//!
//! Call [`probe`] on the async threads to learn what a body is and what it will cost, then
//! [`render`] on a worker.

mod area;
mod claim;
mod decode;
mod encode;
mod error;
mod format;
mod header;
mod job;
mod pixels;
mod plan;
mod probe;
mod render;
mod resample;
mod sample;
mod source;
mod steps;
mod survey;
mod transcode;
mod vector;

pub use claim::Claim;
pub use enroute_object::Size;
pub use error::Error;
pub use format::{Format, OutputFormat};
pub use job::{AsIs, DEFAULT_MAX_PIXELS, Job, Rendered, Rendering};
pub use probe::{Probe, probe};
pub use render::render;
pub use sample::sample_picture;
pub use transcode::{Image, Outcome, Target, transcode};
