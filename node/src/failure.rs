//! Why a request got no response from cache or upstream, and what the client is told.

use bytes::Bytes;
use enroute_object::dialect;
use http::{HeaderValue, Response, StatusCode, header};

use crate::{body::Body, server::refusal};

/// The text is shown to clients, so it names no address.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error("{0}")]
    BadRequest(&'static str),
    /// A dialect refuses the URL, or the client's upload stalled or was cut off.
    #[error("{1}")]
    Request(StatusCode, String),
    #[error(transparent)]
    UnknownVersion(#[from] enroute_proto::UnknownVersion),
    /// The plan and the node's configuration are from either side of a reload.
    #[error("this node has no version `{0}`")]
    OtherVersion(String),
    /// This recipe cannot be made of this image. Others may be.
    #[error("{1}")]
    Recipe(StatusCode, String),
    #[error("no origin is configured for this host and path")]
    NoOrigin,
    /// The plan and the node's configuration are from either side of a reload.
    #[error("it was planned for another origin than this node has")]
    OtherOrigin,
    #[error("the request has been through this node before")]
    Loop,
    /// Upstream refused the connection, or broke it.
    #[error("{0}")]
    Unreachable(String),
    #[error("upstream did not answer within the limit `{0}`")]
    Timeout(&'static str),
    #[error("the node is at its limit `{0}`; try again shortly")]
    Overloaded(&'static str),
    #[error("no usable copy is held, and the request does not allow asking upstream")]
    NotHeld,
    #[error(transparent)]
    Image(enroute_imaging::Error),
    #[error("the image is over the limit `pixels` of {limit}: it is {size}")]
    Pixels { size: enroute_imaging::Size, limit: u64 },
    #[error("the image is over the limit `source_size` of {0} bytes")]
    SourceSize(u64),
    #[error("the image needs {needed} bytes, over the limit `transcode_memory` of {limit}")]
    TranscodeMemory { needed: u64, limit: u64 },
    /// The image may be to blame, or a passing shortage.
    #[error("the version could not be made: {0}")]
    WorkerLost(enroute_worker::Loss),
    #[error("no worker could be started to transcode: {0}")]
    NoWorker(String),
    #[error("this image has cost several workers, and is not tried again for {seconds} s")]
    Paused { seconds: u64 },
    /// Assigned copies fill the capacity, or the body is over `object_size`.
    #[error("there is no room for the copy")]
    NoRoom,
    #[error("the response may not be stored: {0}")]
    Unstorable(&'static str),
    #[error("upstream answered {0}")]
    Status(StatusCode),
    #[error("a purge overtook the copy")]
    Purged,
    #[error("{0}")]
    Internal(&'static str),
}

impl Failure {
    pub(crate) fn status(&self) -> StatusCode {
        match self {
            Self::BadRequest(_) | Self::UnknownVersion(_) | Self::OtherVersion(_) => {
                StatusCode::BAD_REQUEST
            }
            Self::NoOrigin | Self::OtherOrigin => StatusCode::NOT_FOUND,
            Self::Loop => StatusCode::LOOP_DETECTED,
            Self::Unreachable(_) | Self::Unstorable(_) => StatusCode::BAD_GATEWAY,
            Self::Status(status) | Self::Request(status, _) | Self::Recipe(status, _) => *status,
            Self::Timeout(_) | Self::NotHeld => StatusCode::GATEWAY_TIMEOUT,
            Self::Overloaded(_)
            | Self::NoRoom
            | Self::Purged
            | Self::WorkerLost(_)
            | Self::NoWorker(_)
            | Self::Paused { .. } => StatusCode::SERVICE_UNAVAILABLE,
            // Not a 502: the origin is in reach, and an old revision must not stand in.
            Self::Image(_)
            | Self::Pixels { .. }
            | Self::SourceSize(_)
            | Self::TranscodeMemory { .. } => StatusCode::UNPROCESSABLE_ENTITY,
            Self::Internal(_) => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }

    /// Whether the same version of the same image would fail in the same way again.
    pub(crate) fn is_the_images_fault(&self) -> bool {
        self.status() == StatusCode::UNPROCESSABLE_ENTITY || matches!(self, Self::Recipe(..))
    }

    pub(crate) fn response(&self) -> Response<Body> {
        let mut response = refusal(self.status(), self);
        let seconds = match self {
            Self::Overloaded(_) | Self::WorkerLost(_) | Self::NoWorker(_) => 1,
            Self::Paused { seconds } => *seconds,
            _ => return response,
        };
        response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from(seconds));
        response
    }
}

impl From<dialect::Refusal> for Failure {
    fn from(refusal: dialect::Refusal) -> Self {
        let status = StatusCode::from_u16(refusal.status).unwrap_or(StatusCode::BAD_REQUEST);
        Self::Request(status, refusal.message)
    }
}

/// [`Body::next_piece`], for a body from upstream.
pub(crate) async fn next_piece(body: &mut Body) -> Result<Option<Bytes>, Failure> {
    body.next_piece().await.map_err(|_| cut_off())
}

pub(crate) fn cut_off() -> Failure {
    Failure::Unreachable("upstream's response was cut off".into())
}
