//! The head of a request, from bytes. httparse does the parsing.

use std::mem::MaybeUninit;

use bytes::Bytes;
use http::{HeaderName, HeaderValue, Request, Uri, header};
use httparse::{Error, Status};
use percent_encoding::{AsciiSet, CONTROLS, percent_encode};

use crate::{
    body::Body,
    caching,
    server::{general::HTTP2_PREFACE, refusal::Refused},
};

pub(in crate::server) const MOST_FIELDS: usize = 200;
/// Room for the forwarding fields and the request's id.
const ADDED_FIELDS: usize = 3;
/// What careless clients send as it is, though no URI may hold it.
const UNFIT: &AsciiSet = &CONTROLS.add(b'"').add(b'<').add(b'>').add(b'`');

#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "the large one is the usual one")]
pub(super) enum Parsed {
    /// `last` if it asks for the connection to be closed.
    Request {
        request: Request<Body>,
        length: usize,
        last: bool,
    },
    Partial,
    /// Not HTTP/1.1, or it may have a body.
    Other,
}

/// Parses the head at the start of `bytes`. The request refers to them, and copies no field's
/// value.
pub(super) fn parse(bytes: &Bytes, most_bytes: usize) -> Result<Parsed, Refused> {
    let mut fields = [const { MaybeUninit::uninit() }; MOST_FIELDS];
    let mut head = httparse::Request::new(&mut []);
    let allowed = &bytes[..bytes.len().min(most_bytes)];
    let length = match head.parse_with_uninit_headers(allowed, &mut fields) {
        Ok(Status::Complete(length)) => length,
        Ok(Status::Partial) if bytes.len() < most_bytes => return Ok(Parsed::Partial),
        Ok(Status::Partial) => return Err(Refused::HeaderSize(most_bytes)),
        Err(Error::TooManyHeaders) => return Err(Refused::FieldCount(MOST_FIELDS)),
        Err(_) if bytes.starts_with(HTTP2_PREFACE) => return Ok(Parsed::Other),
        Err(error) => return Err(Refused::Malformed(error)),
    };
    let (Some(method), Some(target), Some(1)) = (head.method, head.path, head.version) else {
        return Ok(Parsed::Other);
    };
    let mut request = Request::new(Body::empty());
    *request.method_mut() = method.parse().map_err(|_| Refused::Malformed(Error::Token))?;
    *request.uri_mut() = uri(bytes.slice_ref(target.as_bytes()))?;
    let headers = request.headers_mut();
    headers.reserve(head.headers.len() + ADDED_FIELDS);
    let mut last = false;
    for field in head.headers {
        let name = HeaderName::from_bytes(field.name.as_bytes());
        let name = name.map_err(|_| Refused::Malformed(Error::HeaderName))?;
        match name {
            header::CONTENT_LENGTH | header::TRANSFER_ENCODING => return Ok(Parsed::Other),
            header::CONNECTION => last |= caching::says_close(field.value),
            _ => {}
        }
        let value = HeaderValue::from_maybe_shared(bytes.slice_ref(field.value));
        headers.append(name, value.map_err(|_| Refused::Malformed(Error::HeaderValue))?);
    }
    Ok(Parsed::Request { request, length, last })
}

fn uri(target: Bytes) -> Result<Uri, Refused> {
    if target.len() >= usize::from(u16::MAX) {
        return Err(Refused::TargetTooLong);
    }
    Uri::from_maybe_shared(target.clone())
        .or_else(|_| percent_encode(&target, UNFIT).to_string().try_into())
        .map_err(|_| Refused::Target)
}

#[cfg(test)]
mod tests {
    use proptest::{
        collection::vec,
        prelude::*,
        sample::{Index, select},
        test_runner::{Config, RngSeed},
    };

    use super::*;

    #[rustfmt::skip]
    const LINES: &[&str] = &[
        "Host: a\r\n", "Connection: close\r\n", "Content-Length: 1\r\n", "transfer-ENCODING: chunked\r\n",
        "Content-Length : 1\r\n", " folded\r\n", "Empty:\r\n", "Bare: lf\n", "\r\n",
    ];

    proptest! {
        #![proptest_config(Config {
            cases: 3000,
            rng_seed: RngSeed::Fixed(9112),
            failure_persistence: None,
            ..Config::default()
        })]

        #[test]
        fn a_head_that_is_taken_has_no_body_and_ends_at_its_first_empty_line(
            lines in vec(select(LINES), 0..5),
            damage in vec(any::<(Index, u8)>(), 0..3),
            most_bytes in 0..200usize,
        ) {
            let mut bytes = format!("GET /a?b HTTP/1.1\r\n{}\r\n", lines.concat()).into_bytes();
            for (at, byte) in damage {
                *at.get_mut(&mut bytes) = byte;
            }
            if let Ok(Parsed::Request { length, .. }) = parse(&bytes.clone().into(), most_bytes) {
                prop_assert!(length <= most_bytes);
                let head = String::from_utf8_lossy(&bytes[..length]).to_ascii_lowercase();
                let lines: Vec<_> = head.trim_start().lines().collect();
                prop_assert_eq!(lines.iter().position(|line| line.is_empty()), Some(lines.len() - 1));
                for line in lines {
                    let name = line.split(':').next().unwrap().trim();
                    prop_assert!(name != "content-length" && name != "transfer-encoding");
                }
            }
        }
    }
}
