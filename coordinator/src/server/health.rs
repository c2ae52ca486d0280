//! `/readyz` and `grpc.health.v1`. Both read the term as they answer, so they cannot disagree.
//!
//! The process, which gRPC asks about by the empty name, always serves. Its two services do while
//! it leads.

use axum::extract::State;
use enroute_proto::{admin_server, control_server};
use futures_util::stream::{BoxStream, StreamExt, unfold};
use tonic::{Request, Response, Status};
use tonic_health::pb::{
    HealthCheckRequest, HealthCheckResponse, health_check_response::ServingStatus,
    health_server::Health,
};

use crate::{refusal::Refusal, term::Leadership};

pub(super) async fn ready(State(leadership): State<Leadership>) -> Result<&'static str, Refusal> {
    leadership.term().map(|_| "ok\n")
}

fn status(service: &str, leads: bool) -> ServingStatus {
    match service {
        "" => ServingStatus::Serving,
        admin_server::SERVICE_NAME | control_server::SERVICE_NAME => {
            if leads {
                ServingStatus::Serving
            } else {
                ServingStatus::NotServing
            }
        }
        _ => ServingStatus::ServiceUnknown,
    }
}

#[tonic::async_trait]
impl Health for Leadership {
    type WatchStream = BoxStream<'static, Result<HealthCheckResponse, Status>>;

    async fn check(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<HealthCheckResponse>, Status> {
        match status(&request.get_ref().service, self.term().is_ok()) {
            ServingStatus::ServiceUnknown => Err(Status::not_found("no such service")),
            known => Ok(HealthCheckResponse { status: known.into() }.into()),
        }
    }

    async fn watch(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<Self::WatchStream>, Status> {
        let start = (request.into_inner().service, self.subscribe(), None);
        let changes = unfold(start, |(service, mut terms, told)| async move {
            let term = terms.wait_for(|term| Some(status(&service, term.is_some())) != told);
            let now = status(&service, term.await.ok()?.is_some());
            Some((Ok(HealthCheckResponse { status: now.into() }), (service, terms, Some(now))))
        });
        Ok(Response::new(changes.boxed()))
    }
}
