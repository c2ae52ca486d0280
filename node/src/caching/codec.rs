//! A stored head as bytes, for the disk.
//!
//! Its times are written by the system's clock, which is where the next process's clock starts.

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderName, HeaderValue, StatusCode, header};
use prost::Message;

use super::{
    Clock, Stored, Time,
    fields::Fields,
    freshness::{Freshness, Staleness},
    vary::Variant,
};

/// Raised only for a change that older releases would misread; they skip fields that they lack.
const FORMAT: u32 = 1;
/// Far more than a parsed head can have, and far fewer than a `HeaderMap` can hold.
const MOST_FIELDS: usize = 4096;

#[derive(Message)]
struct Record {
    #[prost(uint32, tag = "1")]
    format: u32,
    #[prost(uint32, tag = "2")]
    status: u32,
    #[prost(string, repeated, tag = "3")]
    names: Vec<String>,
    #[prost(bytes = "bytes", repeated, tag = "4")]
    values: Vec<Bytes>,
    #[prost(int64, tag = "5")]
    received_ms: i64,
    #[prost(int64, tag = "6")]
    born_ms: i64,
    #[prost(int64, tag = "7")]
    fresh_until_ms: i64,
    #[prost(uint32, tag = "8")]
    stale_while_revalidate: u32,
    #[prost(uint32, optional, tag = "9")]
    stale_if_error: Option<u32>,
    #[prost(uint32, tag = "10")]
    staleness: u32,
    #[prost(bool, tag = "11")]
    immutable: bool,
    #[prost(bool, tag = "12")]
    allows_authorized: bool,
    #[prost(string, repeated, tag = "13")]
    vary_names: Vec<String>,
    #[prost(bytes = "vec", tag = "14")]
    vary_key: Vec<u8>,
    /// The process that wrote it, and how far its clock was then ahead of the system's.
    #[prost(fixed64, optional, tag = "15")]
    run: Option<u64>,
    #[prost(int64, tag = "16")]
    lead_ms: i64,
}

impl Stored {
    pub(crate) fn encode(&self, clock: Clock) -> Vec<u8> {
        let (freshness, lead_ms) = (&self.freshness, clock.lead_ms());
        let wall_ms = |time: Time| time.millis().saturating_sub(lead_ms);
        Record {
            format: FORMAT,
            status: self.status.as_u16().into(),
            names: self.fields.iter().map(|(name, _)| name.to_string()).collect(),
            values: self.fields.iter().map(|(_, value)| Bytes::copy_from_slice(value)).collect(),
            received_ms: wall_ms(self.received),
            born_ms: wall_ms(freshness.born),
            fresh_until_ms: wall_ms(freshness.fresh_until),
            stale_while_revalidate: freshness.stale_while_revalidate,
            stale_if_error: freshness.stale_if_error,
            staleness: match freshness.staleness {
                Staleness::Forbidden => 0,
                Staleness::OnlyAsStated => 1,
                Staleness::Tolerated => 2,
            },
            immutable: freshness.immutable,
            allows_authorized: freshness.allows_authorized,
            vary_names: self.variant.names().map(String::from).collect(),
            vary_key: self.variant.0.to_vec(),
            run: Some(clock.run),
            lead_ms,
        }
        .encode_to_vec()
    }

    /// `None` for bytes that [`Self::encode`] did not write.
    pub(crate) fn decode(bytes: &[u8], clock: Clock) -> Option<Self> {
        let record = Record::decode(bytes).ok()?;
        let count = record.names.len();
        if record.format != FORMAT || count != record.values.len() || count > MOST_FIELDS {
            return None;
        }
        let names = header_names(&record.names)?;
        let values = record.values.into_iter().map(HeaderValue::from_maybe_shared);
        let values = values.collect::<Result<Vec<_>, _>>().ok()?;
        let variant = Variant(record.vary_key.into());
        if !variant.names().eq(&record.vary_names) {
            return None;
        }
        let fields = Fields::new(names.iter().zip(&values));
        let variant = match names.contains(&header::CONTENT_ENCODING) {
            true => variant.with_coding_of(&fields.to_map()),
            false => variant,
        };
        let is_of_this_run = record.run == Some(clock.run);
        let lead_ms = if is_of_this_run { record.lead_ms } else { 0 };
        let time = |wall_ms: i64| Time::from_millis(wall_ms.saturating_add(lead_ms));
        let mut stored = Self {
            status: StatusCode::from_u16(record.status.try_into().ok()?).ok()?,
            fields,
            freshness: Freshness {
                born: time(record.born_ms),
                fresh_until: time(record.fresh_until_ms),
                stale_while_revalidate: record.stale_while_revalidate,
                stale_if_error: record.stale_if_error,
                staleness: match record.staleness {
                    1 => Staleness::OnlyAsStated,
                    2 => Staleness::Tolerated,
                    _ => Staleness::Forbidden,
                },
                immutable: record.immutable,
                allows_authorized: record.allows_authorized,
            },
            received: time(record.received_ms),
            variant,
        };
        if !is_of_this_run && stored.received > clock.started {
            // The system's clock has been set back since, so its age is unknown. Whatever this
            // process receives must count as newer.
            stored.received = clock.started.before(Duration::from_millis(1));
            stored.freshness = stored.freshness.expired_at(stored.received);
        }
        Some(stored)
    }
}

fn header_names(names: &[String]) -> Option<Vec<HeaderName>> {
    names.iter().map(|name| name.parse().ok()).collect()
}
