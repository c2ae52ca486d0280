//! Purges that begin at this node: a `PURGE` request, or a client's change to an object.

use std::{
    collections::{BTreeSet, HashSet},
    convert::Infallible,
    io,
    time::Duration,
};

use enroute_proto::{
    ChangedRequest, Dialect, Origin, PurgeManyRequest, Selector, UpdateOutcome, selector::Kind,
};
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode, header, uri::Authority};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{Cluster, Member};
use crate::{
    body::Body,
    caching::tags_of_line,
    failure::Failure,
    node::Node,
    request::Target,
    server::{refusal, text},
    settings::Settings,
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
    let typed = match (tags(request.headers()), is_exact(request.headers())) {
        (Err(fault), _) | (_, Err(fault)) => return refusal(StatusCode::BAD_REQUEST, fault),
        (Ok(Some(tags)), _) => tags,
        (Ok(None), Ok(exact)) => match by_name(&node.settings(), &request, exact) {
            Ok(named) => named,
            Err(failure) => return failure.response(),
        },
    };
    let selectors = Vec::from_iter(typed.into_iter().map(|kind| Selector { kind: Some(kind) }));
    if cluster.contact.is_none() {
        return match purge_alone(node, &selectors).await {
            Ok(outcome) => report(&outcome),
            Err(error) => refusal(StatusCode::INTERNAL_SERVER_ERROR, format!("disk: {error}")),
        };
    }
    let request = cluster.security.request(PurgeManyRequest { selectors });
    match cluster.leader.call(|mut admin| async move { admin.purge_many(request).await }).await {
        Ok(outcome) => report(&outcome),
        Err(status) if status.code() == tonic::Code::InvalidArgument => {
            refusal(StatusCode::BAD_REQUEST, status.message())
        }
        Err(status) => refusal(
            StatusCode::SERVICE_UNAVAILABLE,
            format!("the purge may not be logged; try again: {}", status.message()),
        ),
    }
}

async fn purge_alone(node: &Node, selectors: &[Selector]) -> io::Result<UpdateOutcome> {
    let counts = node.purge(selectors.iter().map(Into::into).collect()).await?;
    let unmatched = selectors.iter().zip(&counts).filter(|&(_, &count)| count == 0);
    Ok(UpdateOutcome {
        reached: vec![node.settings().config.name.clone()],
        removed: counts.iter().sum(),
        unmatched: unmatched.map(|(selector, _)| selector.text().into()).collect(),
        ..UpdateOutcome::default()
    })
}

fn report(outcome: &UpdateOutcome) -> Response<Body> {
    let status = if outcome.unreached.is_empty() { StatusCode::OK } else { StatusCode::ACCEPTED };
    text(status, "application/json", format!("{}\n", serde_json::json!(outcome)))
}

fn by_name(
    settings: &Settings,
    request: &Request<Body>,
    exact: bool,
) -> Result<Vec<Kind>, Failure> {
    let target = request.uri().path_and_query().map_or("/", |target| target.as_str());
    let Some(prefix) = target.strip_suffix('*').filter(|_| !exact) else {
        let name =
            Target::purged(settings, request.uri(), request.headers())?.key.name().to_string();
        return Ok(vec![if exact { Kind::Exact(name) } else { Kind::Path(name) }]);
    };
    // A prefix may span several origins.
    let host =
        request.headers().get(header::HOST).and_then(|it| Authority::try_from(it.as_bytes()).ok());
    let host = host.map(|it| it.host().trim_end_matches('.').to_ascii_lowercase());
    // A dialect takes its own prefix off the path, so the rest is meant as well.
    let is_here = |it: &&Dialect| it.host.is_empty() || host.as_ref() == Some(&it.host);
    let dialects = settings.config.dialects.iter().filter(is_here);
    let sources = dialects.filter_map(|it| prefix.strip_prefix(it.prefix.trim_end_matches('/')));
    let mut names = BTreeSet::new();
    for prefix in sources.filter(|rest| rest.starts_with('/')).chain([prefix]) {
        let origins = Origin::holding(&settings.config.origins, host.as_deref(), prefix, true);
        names.extend(origins.iter().map(|origin| format!("{}{prefix}", origin.host)));
    }
    if names.is_empty() {
        Err(Failure::NoOrigin)
    } else {
        Ok(names.into_iter().map(Kind::Prefix).collect())
    }
}

fn is_exact(headers: &HeaderMap) -> Result<bool, String> {
    match headers.get("purge-exact").map(|value| value.as_bytes().to_ascii_lowercase()).as_deref() {
        None | Some(b"false" | b"0") => Ok(false),
        Some(b"true" | b"1") => Ok(true),
        Some(_) => Err("Purge-Exact is `true` or `false`".into()),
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
