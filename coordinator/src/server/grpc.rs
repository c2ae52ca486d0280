//! The gRPC services.

use std::sync::Arc;

use anyhow::Result;
use axum::Router;
use enroute_proto::{
    ChangedRequest, ChangedResponse, ClusterStatus, CountRequest, CountResponse, DESCRIPTORS,
    ExplainRequest, Explanation, NodeMessage, PurgeManyRequest, PurgeRequest, ReplanRequest,
    Replanned, Selector, StatusRequest, UpdateOutcome, UpdateRequest,
    admin_server::{Admin, AdminServer},
    control_server::{Control, ControlServer},
    reports_server::{Reports, ReportsServer},
    selector::Kind,
};
use tonic::{Request, Response, Status, Streaming, server::NamedService};
use tonic_health::pb::health_server::HealthServer;
use tonic_reflection::server::Builder;

use super::listener::Connection;
use crate::{stream, term::Leadership};

/// A report of 5,000 objects with long names.
const LARGEST_NODE_MESSAGE: usize = 64 << 20;

type Answer<T> = Result<Response<T>, Status>;

pub(super) fn services(leadership: Leadership) -> Result<Router> {
    let reflection = || {
        Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let control = ControlServer::new(leadership.clone());
    let reports = ReportsServer::new(leadership.clone());
    Ok(route(control.max_decoding_message_size(LARGEST_NODE_MESSAGE))
        .merge(route(reports.max_decoding_message_size(LARGEST_NODE_MESSAGE)))
        .merge(route(AdminServer::new(leadership)))
        .merge(route(reflection().build_v1()?))
        .merge(route(reflection().build_v1alpha()?)))
}

pub(super) fn health(leadership: Leadership) -> Router {
    route(HealthServer::new(leadership))
}

fn route<S>(service: S) -> Router
where
    S: NamedService + Clone + Send + Sync + 'static,
    S: tower::Service<axum::extract::Request, Error = std::convert::Infallible>,
    S::Response: axum::response::IntoResponse,
    S::Future: Send,
{
    Router::new().route_service(&format!("/{}/{{method}}", S::NAME), service)
}

#[tonic::async_trait]
impl Control for Leadership {
    type JoinStream = stream::Outgoing;

    async fn join(&self, request: Request<Streaming<NodeMessage>>) -> Answer<stream::Outgoing> {
        let connection: Connection = request.extensions().get().cloned().unwrap_or_default();
        connection.mark_as_nodes();
        let source = connection.source.map_or("an unknown address".into(), |ip| ip.to_string());
        Ok(Response::new(self.term()?.streams.join(request.into_inner(), &source).await?))
    }
}

#[tonic::async_trait]
impl Reports for Leadership {
    async fn count(&self, request: Request<CountRequest>) -> Answer<CountResponse> {
        self.term()?.streams.count(request.into_inner()).await?;
        Ok(CountResponse {}.into())
    }
}

#[tonic::async_trait]
impl Admin for Leadership {
    async fn status(&self, _: Request<StatusRequest>) -> Answer<ClusterStatus> {
        Ok(self.term()?.overview.status().into())
    }

    async fn replan(&self, _: Request<ReplanRequest>) -> Answer<Replanned> {
        Ok(self.term()?.planning.replan().await?.into())
    }

    async fn explain(&self, request: Request<ExplainRequest>) -> Answer<Explanation> {
        Ok(self.term()?.explainer.explain(&request.get_ref().path).await?.into())
    }

    async fn update(&self, request: Request<UpdateRequest>) -> Answer<UpdateOutcome> {
        Ok(Arc::clone(&self.term()?.updates).update(&request.get_ref().path).await?.into())
    }

    async fn purge(&self, request: Request<PurgeRequest>) -> Answer<UpdateOutcome> {
        let is_from_node = request.extensions().get().is_some_and(Connection::is_a_nodes);
        let outcome = match request.into_inner().selector.unwrap_or_default() {
            Selector { kind: Some(Kind::Object(name)) } if is_from_node => {
                self.term()?.updates.purge_for_node(&name).await
            }
            selector => self.term()?.updates.purge(&[selector]).await,
        };
        Ok(outcome?.into())
    }

    async fn purge_many(&self, request: Request<PurgeManyRequest>) -> Answer<UpdateOutcome> {
        Ok(self.term()?.updates.purge(&request.get_ref().selectors).await?.into())
    }

    async fn changed(&self, request: Request<ChangedRequest>) -> Answer<ChangedResponse> {
        self.term()?.updates.changed(request.into_inner().objects).await?;
        Ok(ChangedResponse {}.into())
    }
}
