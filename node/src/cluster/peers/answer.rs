//! Answers another node. A refusal costs the asker nothing but time: it goes round this node.

use std::time::Duration;

use enroute_proto::Deliver;
use http::{Request, Response, StatusCode};
use http_body_util::{BodyExt, Limited};
use prost::Message;

use super::wire::{self, Finality, ObjectAsk, Way};
use crate::{
    body::Body,
    caching::{CacheStatus, Detail, Forward, WallTime},
    cluster::{Member, plan, position::Position},
    failure::Failure,
    fill::{Access, Purpose},
    request::{PeerAsk, Served, Target},
    server::{refusal, text},
    settings::VersionId,
    upstream::{Trust, Upstream},
};

/// How long to wait for an invalidation that the asker has had, and that is on its way here too.
const CATCH_UP: Duration = Duration::from_millis(250);
const DELIVER_BYTES: usize = 128 << 10;

type Answer = Result<(Response<Body>, Finality), &'static str>;

pub(in crate::cluster) async fn answer(
    member: &Member,
    mut request: Request<Body>,
) -> Response<Body> {
    if !request.uri().path().starts_with("/peer/") {
        let known = "this is a node's peer address; it has /metrics, /healthz and /readyz";
        return refusal(StatusCode::NOT_FOUND, known);
    }
    if !wire::take_token(request.headers_mut(), &member.cluster.security) {
        return refusal(StatusCode::UNAUTHORIZED, "the token is missing or wrong");
    }
    match dispatch(member, request).await {
        Ok((response, finality)) => finality.put(response),
        Err(reason) => refusal(StatusCode::MISDIRECTED_REQUEST, reason),
    }
}

async fn dispatch(member: &Member, mut request: Request<Body>) -> Answer {
    let addressee = wire::take_addressee(request.headers_mut());
    if addressee.is_none_or(|to| to != member.cluster.neighbourhood.load().config.name) {
        return Err("another node has this address");
    }
    let uri = request.uri().clone();
    let target = uri.path_and_query().map_or("", |target| target.as_str());
    if target == wire::PING {
        let mut pong = Response::new(Body::empty());
        *pong.status_mut() = StatusCode::NO_CONTENT;
        return Ok((pong, Finality::Final));
    }
    let asker = wire::take_position(request.headers_mut()).ok_or("the request has no position")?;
    if let Some(object) = target.strip_prefix(wire::OBJECTS) {
        let wanted =
            ObjectAsk::take(request.headers_mut()).ok_or("the request names no version")?;
        return answer_for_object(member, request, object, wanted, asker).await;
    }
    let depth = target.strip_prefix(wire::DELIVER).and_then(|depth| depth.parse().ok());
    let depth = depth.ok_or("this release does not know the request")?;
    Box::pin(take_delivery(member, request, depth, asker)).await
}

async fn answer_for_object(
    member: &Member,
    mut request: Request<Body>,
    object: &str,
    wanted: ObjectAsk,
    asker: Position,
) -> Answer {
    let Member { node, cluster } = member;
    let access = match &wanted.way {
        Way::Sideways(onward) if !onward.is_empty() => {
            return Box::pin(pass_sideways(member, request, &wanted, onward, asker)).await;
        }
        Way::Sideways(_) if is_level(member, asker).await && cluster.trust() == Trust::Cache => {
            Access::HeldOnly
        }
        Way::Sideways(_) => return Err("the replica may have missed a purge"),
        Way::Up(depth) if *depth <= cluster.neighbourhood.load().depth() => {
            return Err("this node is not above the asker");
        }
        Way::Up(_) if is_level(member, asker).await => Access::Full,
        Way::Up(_) if !asker.shares_log(cluster.progress.begun()) => {
            return Err("this node follows another update log");
        }
        Way::Up(_) => {
            wire::put_position(request.headers_mut(), asker);
            Access::Bypass
        }
    };
    let settings = node.settings();
    let version = settings.versions.position(VersionId(wanted.version));
    let version = version.ok_or("the version is unknown here")?;
    let target = Target::named(&settings, object, version).ok_or("the origin is unknown here")?;
    if let (Some(epoch), Access::Full) = (wanted.filling, &access) {
        Box::pin(plan::fill_first(member, object, epoch)).await;
    }
    let (held_only, is_read) = (matches!(access, Access::HeldOnly), request.method().is_safe());
    let purpose = if wanted.filling.is_some() { Purpose::AssignmentBelow } else { Purpose::Client };
    let ask = PeerAsk { settings, target, access, purpose };
    let Served { response, failure } = node.responder.serve(request, Some(&ask)).await;
    match failure {
        Some(_) if held_only => Err("the replica is not held"),
        Some(Failure::Unreachable(_) | Failure::Timeout("connect_timeout")) if is_read => {
            Ok((response, Finality::NoOrigin))
        }
        _ => Ok((response, Finality::Final)),
    }
}

/// Whether this node has applied every purge that the asker has.
async fn is_level(Member { cluster, .. }: &Member, asker: Position) -> bool {
    let patience = if cluster.is_in_touch() { CATCH_UP } else { Duration::ZERO };
    cluster.progress.reaches(asker, patience).await
}

/// A node on the way to a replica keeps out of it: the request's own route leads on.
async fn pass_sideways(
    Member { node, cluster }: &Member,
    request: Request<Body>,
    wanted: &ObjectAsk,
    onward: &[String],
    asker: Position,
) -> Answer {
    let (around, hop) = (cluster.neighbourhood.load_full(), &node.settings().hop);
    let next = around.live(&onward[0]).ok_or("the next node on the route is down")?;
    let mut request = request.map(|_| Body::empty());
    ObjectAsk { way: Way::Sideways(onward[1..].to_vec()), ..*wanted }.put(request.headers_mut());
    wire::put_position(request.headers_mut(), asker);
    hop.forward(request.headers_mut());
    let (mut response, finality) =
        next.send(request).await.map_err(|_| "the route leads nowhere")?;
    hop.receive(response.headers_mut(), WallTime::now());
    hop.mark(response.headers_mut(), CacheStatus::Forwarded(Forward::Bypass, Detail::None));
    Ok((response, finality))
}

async fn take_delivery(
    member: &Member,
    request: Request<Body>,
    sender_depth: usize,
    sender: Position,
) -> Answer {
    let body = Limited::new(request.into_body(), DELIVER_BYTES).collect().await;
    let deliver = body.ok().and_then(|body| Deliver::decode(body.to_bytes()).ok());
    let deliver = deliver.ok_or("the delivery cannot be read")?;
    if sender_depth >= member.cluster.neighbourhood.load().depth() {
        return Err("this node is not below the sender");
    }
    if !is_level(member, sender).await {
        return Err("it has not heard of the update yet");
    }
    let delivered = plan::relay(member, deliver).await.encode_to_vec();
    Ok((text(StatusCode::OK, "application/x-protobuf", delivered), Finality::Final))
}
