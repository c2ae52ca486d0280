//! What is done to pixels between decoding and encoding, a file for each step.

mod blur;
mod colour;
mod frame;
mod grey;
mod pixelate;
mod saturate;
mod scale;
mod sharpen;
mod tone;
mod turn;
mod watermark;

pub(crate) use self::{
    blur::blur,
    colour::to_srgb,
    frame::frame,
    pixelate::pixelate,
    saturate::saturate,
    scale::scale,
    sharpen::sharpen,
    tone::tone,
    turn::turn,
    watermark::{mark_size, watermark},
};
