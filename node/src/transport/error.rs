//! Why upstream gave no answer. Clients see these texts, so they hold no address.

use std::{error::Error, io};

use http::StatusCode;

use crate::body::Stalled;

#[derive(Debug, thiserror::Error)]
pub(crate) enum UpstreamError {
    /// Its name is unknown, its port is closed, or its certificate is not trusted.
    #[error("cannot connect: {0}")]
    Connect(io::Error),
    #[error("no connection within the limit `connect_timeout`")]
    ConnectTimeout,
    #[error("no answer within the limit `origin_timeout`")]
    Timeout,
    /// It hung up, or what it sent is not HTTP.
    #[error("no valid answer: {0}")]
    Exchange(hyper::Error),
    #[error("the request's body stalled for longer than the limit `client_timeout`")]
    UploadStalled,
    #[error("the request's body was cut off")]
    UploadCut,
    #[error("the request's path is too long")]
    TargetTooLong,
    /// This node has no socket to spare, and its queue for one is full.
    #[error("too many requests wait for a connection")]
    Busy,
}

impl UpstreamError {
    pub(crate) fn status(&self) -> StatusCode {
        match self {
            Self::Connect(_) | Self::Exchange(_) => StatusCode::BAD_GATEWAY,
            Self::ConnectTimeout | Self::Timeout => StatusCode::GATEWAY_TIMEOUT,
            Self::UploadStalled => StatusCode::REQUEST_TIMEOUT,
            Self::UploadCut => StatusCode::BAD_REQUEST,
            Self::TargetTooLong => StatusCode::URI_TOO_LONG,
            Self::Busy => StatusCode::SERVICE_UNAVAILABLE,
        }
    }

    /// Whether clients are at fault, by a request or by their number, so that it says nothing of
    /// upstream's health.
    pub(crate) fn is_clients(&self) -> bool {
        self.status().is_client_error() || matches!(self, Self::Busy)
    }

    /// False if nothing left this node.
    pub(crate) fn was_sent(&self) -> bool {
        !matches!(self, Self::Connect(_) | Self::ConnectTimeout | Self::TargetTooLong | Self::Busy)
    }
}

impl From<hyper::Error> for UpstreamError {
    fn from(error: hyper::Error) -> Self {
        match error.source() {
            Some(cause) if cause.is::<Stalled>() => Self::UploadStalled,
            Some(_) if error.is_user() => Self::UploadCut,
            _ => Self::Exchange(error),
        }
    }
}
