//! Answers another node. A refusal costs the asker nothing but time: it goes round this node.

use std::{mem::take, time::Duration};

use enroute_proto::Deliver;
use enroute_protocol::peer::{self, Answer, Answerer, Asker, PATIENCE};
use http::{Method, Request, Response, StatusCode};
use http_body_util::{BodyExt, Limited};
use prost::Message;

use super::{
    upload::REPEATABLE_BYTES,
    wire::{self, Finality, ObjectAsk, Way},
};
use crate::{
    body::Body,
    caching::{CacheStatus, Detail, Forward, WallTime},
    cluster::{Member, plan, position::Position},
    failure::Failure,
    fill::{Access, Purpose},
    observe::{Counter, total},
    request::{PeerAsk, Served, Target},
    server::{refusal, text},
    settings::VersionId,
    upstream::Upstream,
};

const DELIVER_BYTES: usize = 128 << 10;

type Answered = Result<(Response<Body>, Finality), &'static str>;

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
    match dispatch(member, &mut request).await {
        Ok((response, finality)) => finality.put(response),
        Err(reason) => {
            // Closing on unread bytes would reset the connection, and the asker would miss why.
            drop(Limited::new(request.into_body(), REPEATABLE_BYTES).collect().await);
            refusal(StatusCode::MISDIRECTED_REQUEST, reason)
        }
    }
}

async fn dispatch(member: &Member, request: &mut Request<Body>) -> Answered {
    let addressee = wire::take_addressee(request.headers_mut());
    if addressee.is_none_or(|to| to != member.cluster.neighbourhood.load().config.name) {
        return Err("another node has this address");
    }
    let uri = request.uri().clone();
    let target = uri.path_and_query().map_or("", |target| target.as_str());
    if target == wire::PING {
        let mut pong = Response::new(Body::empty());
        *pong.status_mut() = StatusCode::NO_CONTENT;
        wire::put_progress(pong.headers_mut(), progress(member));
        return Ok((pong, Finality::Final));
    }
    let asker = wire::take_position(request.headers_mut()).ok_or("the request has no position")?;
    if let Some(object) = target.strip_prefix(wire::OBJECTS) {
        let wanted =
            ObjectAsk::take(request.headers_mut()).ok_or("the request names no version")?;
        if ![Method::GET, Method::HEAD].contains(request.method()) {
            return Box::pin(pass_on(member, request, object, wanted)).await;
        }
        return answer_for_object(member, request, object, wanted, asker).await;
    }
    let depth = target.strip_prefix(wire::DELIVER).and_then(|depth| depth.parse().ok());
    let depth = depth.ok_or("this release does not know the request")?;
    Box::pin(take_delivery(member, take(request), depth, asker)).await
}

/// A fill waits for a transcode, for its source to arrive, or for a node above that does.
fn progress(Member { node, cluster }: &Member) -> u64 {
    let arrived = total(Counter::OriginBytes).wrapping_add(total(Counter::PeerBytes));
    let around = cluster.neighbourhood.load();
    let above = around.ancestors.iter().map(|peer| peer.progress());
    above.chain([node.transcodes_ended(), arrived]).fold(0, u64::wrapping_add)
}

async fn answer_for_object(
    member: &Member,
    request: &mut Request<Body>,
    object: &str,
    wanted: ObjectAsk,
    position: Position,
) -> Answered {
    let Member { node, cluster } = member;
    let way = match &wanted.way {
        Way::Sideways(onward) if !onward.is_empty() => {
            return Box::pin(pass_sideways(member, take(request), &wanted, onward, position)).await;
        }
        Way::Sideways(_) => peer::Way::Sideways,
        Way::Up(depth) => peer::Way::Up(*depth),
    };
    let asker = Asker { way, position, origin: wanted.origin.map(|origin| origin.0) };
    let mut may_wait = cluster.is_in_touch();
    let (settings, access) = loop {
        let settings = node.settings();
        let own = Answerer {
            depth: settings.depth(),
            origin: settings.key_of(object).map(|key| key.origin().0),
            begun: cluster.progress.begun(),
            applied: cluster.progress.applied(),
            trust: cluster.trust(),
            may_wait: take(&mut may_wait),
        };
        match peer::answer(asker, own) {
            Answer::Cache => break (settings, Access::Full),
            Answer::HeldOnly => break (settings, Access::HeldOnly),
            Answer::PassUp => {
                wire::put_position(request.headers_mut(), position);
                break (settings, Access::Bypass);
            }
            Answer::Wait => drop(cluster.progress.reaches(position, PATIENCE).await),
            Answer::Refuse(reason) => return Err(reason),
        }
    };
    let version = settings.versions.identify(VersionId(wanted.version), wanted.recipe.as_deref());
    let version = version.ok_or("the version is unknown here")?;
    let target = Target::named(&settings, object, version).ok_or("the origin is unknown here")?;
    if let (Some(epoch), Access::Full) = (wanted.filling, access) {
        Box::pin(plan::fill_first(member, &settings, object, epoch)).await;
    }
    let purpose = if wanted.filling.is_some() { Purpose::AssignmentBelow } else { Purpose::Client };
    let ask = PeerAsk { settings, target, access, purpose, straight_to_origin: false };
    let Served { response, failure } = node.responder.serve(take(request), Some(&ask)).await;
    match failure {
        Some(_) if access == Access::HeldOnly => Err("the replica is not held"),
        // Under a changing tree, a request can come by twice on its way up.
        Some(Failure::Loop) => Err("the request has been here before"),
        Some(Failure::Unreachable(_) | Failure::Timeout("connect_timeout")) => {
            Ok((response, Finality::NoOrigin))
        }
        _ => Ok((response, Finality::Final)),
    }
}

/// A request that no copy can answer waits for no fill, and a long upload cannot be sent twice. So
/// a node that is not above the asker does not refuse it, but takes it straight to the origin.
async fn pass_on(
    Member { node, .. }: &Member,
    request: &mut Request<Body>,
    object: &str,
    wanted: ObjectAsk,
) -> Answered {
    let settings = node.settings();
    let target = Target::named(&settings, object, settings.versions.original().clone())
        .filter(|target| wanted.origin.is_none_or(|origin| origin == target.key.origin()))
        .ok_or("this node has no such origin for that name")?;
    let is_above = matches!(wanted.way, Way::Up(depth) if depth > settings.depth());
    let straight_to_origin = !is_above || settings.hop.is_loop(request.headers());
    let (access, purpose) = (Access::Full, Purpose::Client);
    let ask = PeerAsk { settings, target, access, purpose, straight_to_origin };
    Ok((node.responder.serve(take(request), Some(&ask)).await.response, Finality::Final))
}

/// A node on the way to a replica keeps out of it: the request's own route leads on.
async fn pass_sideways(
    Member { node, cluster }: &Member,
    request: Request<Body>,
    wanted: &ObjectAsk,
    onward: &[String],
    asker: Position,
) -> Answered {
    let (around, hop) = (cluster.neighbourhood.load_full(), &node.settings().hop);
    let next = around.live(&onward[0]).ok_or("the next node on the route is down")?;
    let mut request = request.map(|_| Body::empty());
    ObjectAsk { way: Way::Sideways(onward[1..].to_vec()), ..wanted.clone() }
        .put(request.headers_mut());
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
) -> Answered {
    let body = Limited::new(request.into_body(), DELIVER_BYTES).collect().await;
    let deliver = body.ok().and_then(|body| Deliver::decode(body.to_bytes()).ok());
    let deliver = deliver.ok_or("the delivery cannot be read")?;
    if sender_depth >= member.cluster.neighbourhood.load().depth() {
        return Err("this node is not below the sender");
    }
    let patience = if member.cluster.is_in_touch() { PATIENCE } else { Duration::ZERO };
    if !member.cluster.progress.reaches(sender, patience).await {
        return Err("it has not heard of the update yet");
    }
    let delivered = plan::relay(member, deliver).await.encode_to_vec();
    Ok((text(StatusCode::OK, "application/x-protobuf", delivered), Finality::Final))
}
