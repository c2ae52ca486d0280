//! The rules of a shared HTTP cache: RFC 9110, 9111, 5861, 8246, 9211 and 9213.
//!
//! No rule does I/O, and time is an argument. A request is read once into [`RequestRules`], and a
//! response once, by [`judge`], into [`Stored`]. Then [`Stored::matches`] picks the variant,
//! [`Stored::usability`] says whether it may be served, and [`Stored::answer`] makes the head that
//! the client gets. [`Hop`] holds what a node adds to the messages that pass through it.

mod admit;
mod answer;
mod clock;
mod codec;
mod coding;
mod conditional;
mod derived;
mod directives;
mod expiry;
mod fields;
mod forwarding;
mod freshness;
mod hop;
mod invalidation;
mod range;
mod request_rules;
mod sample;
mod stored;
mod syntax;
#[cfg(test)]
mod tests;
mod time;
mod vary;

#[cfg(test)]
pub(crate) use admit::admit;
pub(crate) use admit::{Judged, Unshared, Unstorable, judge};
pub(crate) use answer::{Answer, Audience, Part};
pub(crate) use clock::Clock;
pub(crate) use conditional::fill_headers;
pub(crate) use expiry::{limit_lifetime, unix_seconds};
pub(crate) use fields::{Lines, expand, push_line};
pub(crate) use forwarding::{
    Network, Sender, X_REQUEST_ID, accept_request, is_secure, says_close, says_keep_alive,
    strip_cluster_headers,
};
pub(crate) use freshness::Usability;
pub(crate) use hop::{CacheStatus, Detail, Forward, Hop};
pub(crate) use invalidation::{invalidated, resolve};
pub(crate) use request_rules::RequestRules;
pub(crate) use sample::{
    guessed_request, make_secure, mark_background, request_of, sample_of, sampled_fields,
};
pub(crate) use stored::{Stored, tags_of_line};
pub(crate) use time::{Exchange, Time, WallTime};
pub(crate) use vary::{accepts_webp, variant_for, vary_on};
