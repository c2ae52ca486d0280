//! Where a miss goes: to the plan's sideways replica, else to the nearest ancestor that is alive,
//! else to the origin.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::{HeaderMap, Method, Request, Response, Uri};

use super::{
    Neighbourhood,
    peer::{Miss, Peer},
    resume::{self, Fallback, Start},
    upload::Upload,
    wire::{self, Finality, ObjectAsk, Way},
};
use crate::{
    body::Body,
    cluster::{Cluster, trust::Contact},
    failure::Failure,
    transport::UpstreamError,
    upstream::{Ask, PlannedWay, Responding, Trust, Upstream},
};

impl Upstream for Cluster {
    fn trust(&self) -> Trust {
        self.contact.as_ref().map_or(Trust::Cache, Contact::trust)
    }

    fn settled(&self) -> BoxFuture<'_, Trust> {
        Box::pin(async {
            match &self.contact {
                Some(contact) => contact.settled().await,
                None => Trust::Cache,
            }
        })
    }

    fn invalidate(&self, object: &str) {
        if self.contact.is_some() {
            self.changed.add(object);
        }
    }

    fn planned_way(&self, object: &str, version: &str) -> PlannedWay {
        self.planned.planned_way(object, version, &self.neighbourhood.load().config.versions)
    }

    fn has_peers(&self, object: &str, version: &str) -> bool {
        let around = self.neighbourhood.load();
        around.ancestors.iter().any(|peer| peer.is_up())
            || self.planned.via(object, version).is_some_and(|via| around.live(&via[0]).is_some())
    }

    fn ask_peers<'a>(&'a self, ask: &'a Ask<'a>) -> BoxFuture<'a, Option<Response<Body>>> {
        Box::pin(async move {
            let around = self.neighbourhood.load_full();
            match self.ask_sideways(&around, ask).await {
                Some(response) => Some(response),
                None => self.ask_ancestors(&around, ask).await,
            }
        })
    }

    fn ask_origin<'a>(&'a self, ask: Ask<'a>, body: Body) -> Responding<'a> {
        Box::pin(self.send_to_origin(ask, body))
    }

    fn pass<'a>(&'a self, ask: Ask<'a>, body: Body) -> Responding<'a> {
        Box::pin(self.pass_up(ask, body))
    }
}

impl Cluster {
    async fn ask_sideways(
        &self,
        around: &Arc<Neighbourhood>,
        ask: &Ask<'_>,
    ) -> Option<Response<Body>> {
        let version = &ask.version.name;
        let via = ask.sideways.then(|| self.planned.via(ask.key.name(), version))??;
        let (next, onward) = via.split_first()?;
        let way = Way::Sideways(onward.to_vec());
        self.ask_one(around, around.live(next)?, ask, way, 0).await.ok()
    }

    async fn ask_ancestors(
        &self,
        around: &Arc<Neighbourhood>,
        ask: &Ask<'_>,
    ) -> Option<Response<Body>> {
        for (at, peer) in around.ancestors.iter().enumerate().filter(|(_, peer)| peer.is_up()) {
            match self.ask_one(around, peer, ask, Way::Up(ask.settings.depth()), at + 1).await {
                Ok(response) => return Some(response),
                Err(Next::Ancestor) => {}
                Err(Next::Origin) => break,
            }
        }
        None
    }

    /// Should the body break off, the ancestors from `fallback` on are asked for the rest.
    async fn ask_one(
        &self,
        around: &Arc<Neighbourhood>,
        peer: &Arc<Peer>,
        ask: &Ask<'_>,
        way: Way,
        fallback: usize,
    ) -> Result<Response<Body>, Next> {
        let request = self.request(ask, way).ok_or(Next::Origin)?;
        let (head, body) = match peer.send(request).await {
            Ok((response, Finality::Final)) => response.into_parts(),
            Ok((_, Finality::NoOrigin)) => return Err(Next::Origin),
            // It is alive and has waited for the origin: so would the next.
            Err(Miss::Broken(UpstreamError::Timeout)) => return Err(Next::Origin),
            Err(miss) => {
                tracing::debug!("{} did not answer for {}: {miss}", peer.name, ask.key.name());
                return Err(Next::Ancestor);
            }
        };
        let at_origin = ask.version.is_at_origin();
        let body = match resume::start(body, peer, at_origin).await.ok_or(Next::Ancestor)? {
            Start::Whole(body) => body,
            Start::Partial(partial) => {
                let origin = around.origin(&ask.settings.origins[ask.origin].config).ok();
                let origin = origin.filter(|_| at_origin).cloned().zip(origin_uri(ask).ok());
                let request =
                    self.request(ask, Way::Up(ask.settings.depth())).ok_or(Next::Origin)?;
                let ancestors = around.ancestors[fallback..].to_vec();
                let fallback = Fallback { request: request.map(drop), ancestors, origin };
                partial.resumed(&head, Arc::clone(peer), fallback)
            }
        };
        Ok(Response::from_parts(head, body))
    }

    /// A request that may change something goes elsewhere only if no node can have acted on it.
    async fn pass_up(&self, ask: Ask<'_>, body: Body) -> Result<Response<Body>, Failure> {
        let around = self.neighbourhood.load_full();
        let mut body = body;
        for peer in around.ancestors.iter().filter(|peer| peer.is_up()) {
            let Some(request) = self.request(&ask, Way::Up(ask.settings.depth())) else { break };
            let (upload, lent) = Upload::lend(body);
            let miss = match peer.send(request.map(|_| lent)).await {
                Ok((response, _)) => return Ok(response),
                Err(miss) => miss,
            };
            let again = match &miss {
                Miss::Refused(_) => upload.take_back(),
                Miss::Broken(error) if error.was_sent() => None,
                Miss::Silent if !ask.method.is_idempotent() => None,
                Miss::Broken(_) | Miss::Silent => upload.take_back_unread(),
            };
            body = again.ok_or_else(|| match miss {
                Miss::Broken(error) => failure("the next node", &error),
                Miss::Silent => Failure::Timeout("peer_timeout"),
                Miss::Refused(_) => {
                    Failure::Unreachable("the next node refused the request".into())
                }
            })?;
        }
        self.send_to_origin(ask, body).await
    }

    async fn send_to_origin(&self, ask: Ask<'_>, body: Body) -> Result<Response<Body>, Failure> {
        let around = self.neighbourhood.load_full();
        let origin = around.origin(&ask.settings.origins[ask.origin].config)?;
        let uri = origin_uri(&ask)?;
        let request = request(ask.method, uri, ask.headers, body);
        origin.send(request).await.map_err(|error| failure("the origin", &error))
    }

    /// `None` for a name so long that the peer protocol's prefix takes it past a URI's limit.
    fn request(&self, ask: &Ask<'_>, way: Way) -> Option<Request<Body>> {
        let mut headers = ask.headers.clone();
        let version = ask.version.id.0;
        let filling = ask.background.then(|| self.planned.epoch());
        let recipe = ask.version.recipe_name().map(String::from);
        ObjectAsk { origin: Some(ask.key.origin()), version, recipe, way, filling }
            .put(&mut headers);
        wire::put_position(&mut headers, self.progress.begun());
        Some(request(ask.method.clone(), wire::object_uri(ask.key.name())?, headers, Body::empty()))
    }
}

/// Whom to ask after a node has failed.
enum Next {
    Ancestor,
    Origin,
}

pub(super) fn request(method: Method, uri: Uri, headers: HeaderMap, body: Body) -> Request<Body> {
    let mut request = Request::new(body);
    (*request.method_mut(), *request.uri_mut(), *request.headers_mut()) = (method, uri, headers);
    request
}

fn origin_uri(ask: &Ask<'_>) -> Result<Uri, Failure> {
    let target = ask.origin_target();
    target.as_ref().try_into().map_err(|_| Failure::BadRequest("the path is not valid in a URL"))
}

fn failure(upstream: &str, error: &UpstreamError) -> Failure {
    match error {
        UpstreamError::ConnectTimeout => Failure::Timeout("connect_timeout"),
        UpstreamError::Timeout => Failure::Timeout("origin_timeout"),
        UpstreamError::Busy => Failure::Overloaded("connections"),
        _ if error.is_clients() => Failure::Request(error.status(), error.to_string()),
        _ => Failure::Unreachable(format!("{upstream}: {error}")),
    }
}
