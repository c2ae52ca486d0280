//! Why a call to one coordinator's address had no answer.

use std::{error::Error, io, iter};

use tonic::{Code, Status};

#[derive(Debug)]
pub enum Miss {
    Unreachable(String),
    /// Something listens there, but did not answer as a coordinator.
    Strange(String),
    NotLeading(String),
    Token,
    /// The leader has answered, and another address would say the same.
    Refused(Status),
}

impl Miss {
    /// What to do about [`Miss::Strange`].
    pub const CHECK_THE_PORT: &str = "check that --coordinator names its port and not a node's, \
        and that --tls-ca is given only if it uses TLS, and then with its authority";
    /// What to say of [`Miss::Token`].
    pub const WRONG_TOKEN: &str =
        "the coordinator refused the token; set ENROUTE_TOKEN to the cluster's";

    /// A link that broke in TLS or HTTP had reached something, and one that broke before had not.
    pub fn of_link(error: &(dyn Error + 'static)) -> Self {
        let causes = || iter::successors(Some(error), |&error| error.source());
        let was_answered = causes().any(|cause| {
            cause.downcast_ref::<hyper::Error>().is_some_and(|http| !http.is_timeout())
                || cause
                    .downcast_ref::<io::Error>()
                    .is_some_and(|tls| tls.kind() == io::ErrorKind::InvalidData)
        });
        let root_cause = causes().last().unwrap_or(error).to_string();
        if was_answered { Self::Strange(root_cause) } else { Self::Unreachable(root_cause) }
    }
}

impl From<Status> for Miss {
    fn from(status: Status) -> Self {
        let kind = status.metadata().get("content-type");
        let is_grpc = kind.is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"));
        match (status.code(), status.source()) {
            (_, Some(link)) => Self::of_link(link),
            (Code::Unavailable, _) => Self::NotLeading(status.message().into()),
            (Code::Unauthenticated | Code::PermissionDenied, _) => Self::Token,
            // These may come in trailers, which have no content type.
            (Code::NotFound | Code::Aborted, _) => Self::Refused(status),
            (code, _) if is_grpc && code != Code::Unimplemented => Self::Refused(status),
            _ => Self::Strange("what answers there is no coordinator".into()),
        }
    }
}
