//! Why a call was not carried out, and how gRPC and HTTP each say so.

use axum::{
    Json,
    response::{IntoResponse, Response},
};
use http::{HeaderValue, StatusCode, header::WWW_AUTHENTICATE};
use tonic::Code;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Refusal {
    /// The request itself is at fault.
    #[error("{0}")]
    Invalid(String),
    #[error("the token is missing or wrong: set ENROUTE_TOKEN, or send `Authorization: Bearer`")]
    Token,
    /// A page of another site may be behind the request.
    #[error("{0}")]
    Forbidden(&'static str),
    #[error("{0}")]
    NotFound(String),
    #[error("too many such calls are under way: try again")]
    Busy,
    /// Safe to repeat, here or at another coordinator.
    #[error(
        "this coordinator is not the leader, or cannot reach its store: try again or try another"
    )]
    NotLeading,
    #[error("the coordinator has a fault; its log says more")]
    Failed,
}

impl Refusal {
    fn codes(&self) -> (Code, StatusCode) {
        match self {
            Self::Invalid(_) => (Code::InvalidArgument, StatusCode::BAD_REQUEST),
            Self::Token => (Code::Unauthenticated, StatusCode::UNAUTHORIZED),
            Self::Forbidden(_) => (Code::PermissionDenied, StatusCode::FORBIDDEN),
            Self::NotFound(_) => (Code::NotFound, StatusCode::NOT_FOUND),
            Self::Busy => (Code::ResourceExhausted, StatusCode::TOO_MANY_REQUESTS),
            Self::NotLeading => (Code::Unavailable, StatusCode::SERVICE_UNAVAILABLE),
            Self::Failed => (Code::Internal, StatusCode::INTERNAL_SERVER_ERROR),
        }
    }
}

/// A task has panicked, and has said why on standard error.
impl From<tokio::task::JoinError> for Refusal {
    fn from(_: tokio::task::JoinError) -> Self {
        Self::Failed
    }
}

impl From<Refusal> for tonic::Status {
    fn from(refusal: Refusal) -> Self {
        Self::new(refusal.codes().0, refusal.to_string())
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let body = Json(serde_json::json!({ "error": self.to_string() }));
        let mut response = (self.codes().1, body).into_response();
        if self == Self::Token {
            response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}
