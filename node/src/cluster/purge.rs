//! Purges that begin at this node: a `PURGE` request, or a client's change to an object.

use std::{collections::HashSet, convert::Infallible, time::Duration};

use enroute_proto::{ChangedRequest, PurgeRequest, Selector, UpdateOutcome, selector::Kind};
use futures_util::future::try_join_all;
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode, header};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{Cluster, Member};
use crate::{
    body::Body,
    caching::tags_of_line,
    request::Target,
    server::{refusal, text},
};

const MOST_TAGS: usize = 256;
/// Each change costs every node a write to its disk, and any client can cause one.
const CHANGES_PER_PAUSE: usize = 64;
const PAUSE: Duration = Duration::from_secs(1);
/// The coordinator would refuse a longer name, and the other changes with it.
const LONGEST_CHANGED: usize = 16 << 10;

/// Answers `PURGE`: 200 if no node serves the old bytes any more, 202 if some were not reached.
pub(super) async fn answer(member: &Member, request: Request<Body>) -> Response<Body> {
    let Member { node, cluster } = member;
    // Even a loopback listener may have a proxy in front that lets the world in.
    if cluster.security.token.is_none() {
        return refusal(StatusCode::FORBIDDEN, "PURGE is off until ENROUTE_TOKEN is set");
    }
    if !cluster.security.admits_purge(request.headers()) {
        let mut response =
            refusal(StatusCode::UNAUTHORIZED, "PURGE needs `Authorization: Bearer` and the token");
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        return response;
    }
    let selectors = match tags(request.headers()) {
        Ok(Some(tags)) => tags,
        Ok(None) => match Target::original(&node.settings(), request.uri(), request.headers()) {
            Ok(target) => vec![by_name(target.key.name().to_string())],
            Err(failure) => return failure.response(),
        },
        Err(fault) => return refusal(StatusCode::BAD_REQUEST, fault),
    };
    if cluster.contact.is_none() {
        let selectors = selectors.into_iter().map(|kind| (&Selector { kind: Some(kind) }).into());
        return match node.purge(selectors.collect()).await {
            Ok(_) => report(&[node.settings().config.name.clone()], &[], 0),
            Err(error) => refusal(StatusCode::INTERNAL_SERVER_ERROR, format!("disk: {error}")),
        };
    }
    let purge = |kind| {
        let selector = Some(Selector { kind: Some(kind) });
        let request = cluster.security.request(PurgeRequest { selector });
        cluster.leader.call(|mut admin| async move { admin.purge(request).await })
    };
    match try_join_all(selectors.into_iter().map(purge)).await {
        Ok(outcomes) => {
            // Nodes apply the log in order, so the last entry speaks for all.
            let last = outcomes.into_iter().max_by_key(|outcome| outcome.sequence);
            let UpdateOutcome { sequence, reached, unreached, .. } = last.unwrap_or_default();
            report(&reached, &unreached, sequence)
        }
        Err(status) if status.code() == tonic::Code::InvalidArgument => {
            refusal(StatusCode::BAD_REQUEST, status.message())
        }
        Err(status) => refusal(
            StatusCode::SERVICE_UNAVAILABLE,
            format!("the purge may not be logged; try again: {}", status.message()),
        ),
    }
}

fn report(reached: &[String], unreached: &[String], sequence: u64) -> Response<Body> {
    let status = if unreached.is_empty() { StatusCode::OK } else { StatusCode::ACCEPTED };
    let json =
        serde_json::json!({ "sequence": sequence, "reached": reached, "unreached": unreached });
    text(status, "application/json", format!("{json}\n"))
}

fn by_name(object: String) -> Kind {
    match object.strip_suffix('*') {
        Some(prefix) => Kind::Prefix(prefix.into()),
        None => Kind::Object(object),
    }
}

/// The tags that a request names, as a response would; `None` if it has no tag field.
fn tags(headers: &HeaderMap) -> Result<Option<Vec<Kind>>, String> {
    let (mut tags, mut named) = (Vec::new(), false);
    for (name, line) in headers {
        let Some(listed) = tags_of_line(name.as_str(), line.as_bytes()) else { continue };
        str::from_utf8(line.as_bytes()).map_err(|_| format!("{name} is not UTF-8"))?;
        named = true;
        tags.extend(listed.map(|tag| Kind::Tag(tag.into())));
    }
    if named && !(1..=MOST_TAGS).contains(&tags.len()) {
        return Err(format!("a PURGE takes 1 to {MOST_TAGS} tags, not {}", tags.len()));
    }
    Ok(named.then_some(tags))
}

/// Objects that clients have changed through this node. The nodes on the way to the origin have
/// dropped them already, as RFC 9111 §4.4 demands; the other branches are told where that is cheap.
#[derive(Default)]
pub(super) struct Changed {
    objects: Mutex<HashSet<String>>,
    added: Notify,
}

impl Changed {
    pub(super) fn add(&self, object: &str) {
        let mut objects = self.objects.lock();
        let has_room = objects.len() < CHANGES_PER_PAUSE && object.len() <= LONGEST_CHANGED;
        if has_room && objects.insert(object.into()) {
            self.added.notify_one();
        }
    }
}

pub(super) async fn forward_changes(cluster: &Cluster) -> Infallible {
    loop {
        cluster.changed.added.notified().await;
        let objects = std::mem::take(&mut *cluster.changed.objects.lock());
        let request = cluster.security.request(ChangedRequest { objects: Vec::from_iter(objects) });
        let call = cluster.leader.call(|mut admin| async move { admin.changed(request).await });
        if let Err(status) = call.await {
            tracing::debug!("other branches keep a changed object: {}", status.message());
        }
        tokio::time::sleep(PAUSE).await;
    }
}
