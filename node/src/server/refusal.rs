//! Answers that the node makes up itself.

use std::fmt::Display;

use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header};

use crate::{
    body::Body,
    observe::{self, Counter},
};

/// An answer that no cache keeps and no browser reads as anything but `content_type`.
pub(crate) fn text(
    status: StatusCode,
    content_type: &'static str,
    content: impl Into<Bytes>,
) -> Response<Body> {
    let mut response = Response::new(Body::Whole(content.into()));
    *response.status_mut() = status;
    let fields = [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    response
        .headers_mut()
        .extend(fields.map(|(name, text)| (name, HeaderValue::from_static(text))));
    response
}

pub(crate) fn refusal(status: StatusCode, reason: impl Display) -> Response<Body> {
    text(status, "text/plain; charset=utf-8", format!("{reason}\n"))
}

/// Why a request does not reach the handler.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Refused {
    #[error("the request is not valid HTTP: {0}")]
    Malformed(httparse::Error),
    #[error("the request's target is not a path")]
    Target,
    #[error("the request's target is too long")]
    TargetTooLong,
    #[error("the request needs exactly one valid Host header")]
    Host,
    #[error("this is not a forward proxy")]
    Connect,
    #[error("the only transfer coding that a request may have is chunked")]
    TransferCoding,
    #[error("the request's head is larger than the limit `header_size` ({0} bytes)")]
    HeaderSize(usize),
    #[error("the request has more than {0} header fields")]
    FieldCount(usize),
    #[error("the request's head did not arrive within the limit `header_timeout`")]
    HeaderTimeout,
    #[error("this node is at its limit `connections`")]
    Connections,
}

impl Refused {
    pub(super) fn response(self) -> Response<Body> {
        let status = match self {
            Self::Malformed(_) | Self::Target | Self::Host => StatusCode::BAD_REQUEST,
            Self::TargetTooLong => StatusCode::URI_TOO_LONG,
            Self::Connect | Self::TransferCoding => StatusCode::NOT_IMPLEMENTED,
            Self::HeaderSize(_) | Self::FieldCount(_) => {
                observe::add(Counter::HeaderSize, 1);
                StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE
            }
            Self::HeaderTimeout => {
                observe::add(Counter::HeaderTimeout, 1);
                StatusCode::REQUEST_TIMEOUT
            }
            Self::Connections => StatusCode::SERVICE_UNAVAILABLE,
        };
        let mut response = refusal(status, self);
        if self == Self::Connections {
            response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
        }
        response
    }
}
