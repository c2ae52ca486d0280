//! The peer protocol: HTTP, with fields of its own that no client or origin can set.

use std::fmt::Write;

use enroute_object::OriginId;
use enroute_proto::Security;
use http::{HeaderMap, HeaderName, HeaderValue, Response, Uri};

use crate::{body::Body, cluster::position::Position};

/// Followed by the object's name.
pub(super) const OBJECTS: &str = "/peer/v1/object:";
/// Followed by the sender's number of ancestors. Takes a `Deliver` and answers a `Delivered`.
pub(super) const DELIVER: &str = "/peer/v1/deliver:";
pub(super) const PING: &str = "/peer/v1/ping";

/// Not `Authorization`, which is the client's to use.
static TOKEN: HeaderName = HeaderName::from_static("enroute-token");
/// The node that is meant: an address may have passed to another.
static TO: HeaderName = HeaderName::from_static("enroute-to");
static POSITION: HeaderName = HeaderName::from_static("enroute-position");
/// With the name in the URI, the object's key. The first release neither sends nor reads it.
static ORIGIN: HeaderName = HeaderName::from_static("enroute-origin");
static WANTED: HeaderName = HeaderName::from_static("enroute-wanted");
/// The name of a per-request version.
static RECIPE: HeaderName = HeaderName::from_static("enroute-recipe");
/// On the answer to a ping: a number that changes while the node's fills get on. The first release
/// sends none.
static PROGRESS: HeaderName = HeaderName::from_static("enroute-progress");
/// On every answer that the node has acted on. Anything else is a refusal, or comes from a stranger.
static ANSWER: HeaderName = HeaderName::from_static("enroute-answer");

/// What a node wants of an object.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct ObjectAsk {
    /// `None` from a node of the first release.
    pub(super) origin: Option<OriginId>,
    /// A [`VersionId`](crate::settings::VersionId), since a name may mean another width to a node
    /// with another configuration.
    pub(super) version: u64,
    /// What the id is made from, unless the version is named.
    pub(super) recipe: Option<String>,
    pub(super) way: Way,
    /// The epoch whose assignment this fills; `None` if a client waits.
    pub(super) filling: Option<u64>,
}

/// Neither way can lead in a circle, whatever plans and configurations the nodes hold: see
/// [`enroute_protocol::peer`].
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Way {
    /// From a request that was admitted at this depth, to a node that must be less deep.
    Up(usize),
    /// On through these nodes, the last of which answers only from what it holds.
    Sideways(Vec<String>),
}

impl ObjectAsk {
    pub(super) fn put(&self, headers: &mut HeaderMap) {
        let mut text = String::with_capacity(40);
        let _ = match self.filling {
            Some(epoch) => write!(text, "{:x} {epoch}", self.version),
            None => write!(text, "{:x} -", self.version),
        };
        let _ = match &self.way {
            Way::Up(depth) => write!(text, " up {depth}"),
            Way::Sideways(onward) => write!(text, " via {}", onward.join(" ")),
        };
        put(headers, &WANTED, text);
        if let Some(recipe) = &self.recipe {
            put(headers, &RECIPE, recipe.clone());
        }
        if let Some(origin) = self.origin {
            put(headers, &ORIGIN, format!("{:x}", origin.0));
        }
    }

    pub(super) fn take(headers: &mut HeaderMap) -> Option<Self> {
        let field = headers.remove(&WANTED)?;
        let mut words = field.to_str().ok()?.split_ascii_whitespace();
        let version = u64::from_str_radix(words.next()?, 16).ok()?;
        let filling = words.next()?.parse().ok();
        let way = match words.next()? {
            "up" => Way::Up(words.next()?.parse().ok()?),
            "via" => Way::Sideways(words.map(str::to_owned).collect()),
            _ => return None,
        };
        let origin = match headers.remove(&ORIGIN) {
            Some(id) => Some(OriginId(u64::from_str_radix(id.to_str().ok()?, 16).ok()?)),
            None => None,
        };
        let recipe = headers.remove(&RECIPE).and_then(|text| Some(text.to_str().ok()?.into()));
        Some(Self { origin, version, recipe, way, filling })
    }
}

pub(super) fn object_uri(object: &str) -> Option<Uri> {
    [OBJECTS, object].concat().try_into().ok()
}

/// A later position that is already there stays: it is that of an asker whom this node is behind.
pub(super) fn put_position(headers: &mut HeaderMap, position: Position) {
    let later = take_position(headers).filter(|asker| asker.covers(position));
    put(headers, &POSITION, later.unwrap_or(position).to_string());
}

pub(super) fn take_position(headers: &mut HeaderMap) -> Option<Position> {
    headers.remove(&POSITION)?.to_str().ok()?.parse().ok()
}

pub(super) fn put_progress(headers: &mut HeaderMap, progress: u64) {
    headers.insert(&PROGRESS, progress.into());
}

pub(super) fn progress(headers: &HeaderMap) -> Option<u64> {
    headers.get(&PROGRESS)?.to_str().ok()?.parse().ok()
}

/// What every request to the node `to` carries.
pub(super) fn credentials(to: &str, security: &Security) -> anyhow::Result<HeaderMap> {
    let token = security.token.as_ref().map(|token| (TOKEN.clone(), token.bearer().clone()));
    Ok(token.into_iter().chain([(TO.clone(), to.try_into()?)]).collect())
}

pub(super) fn take_token(headers: &mut HeaderMap, security: &Security) -> bool {
    let offered = headers.remove(&TOKEN);
    let token = security.token.as_ref();
    token.is_none_or(|token| offered.is_some_and(|offered| token.matches(offered.as_bytes())))
}

pub(super) fn take_addressee(headers: &mut HeaderMap) -> Option<HeaderValue> {
    headers.remove(&TO)
}

/// Whether the asker should try the origin itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Finality {
    Final,
    /// The node could not reach the origin. The asker might.
    NoOrigin,
}

impl Finality {
    pub(super) fn put(self, mut response: Response<Body>) -> Response<Body> {
        let text = match self {
            Self::Final => "final",
            Self::NoOrigin => "no-origin",
        };
        response.headers_mut().insert(&ANSWER, HeaderValue::from_static(text));
        response
    }

    pub(super) fn take(response: &mut Response<Body>) -> Option<Self> {
        let field = response.headers_mut().remove(&ANSWER)?;
        Some(if field == "no-origin" { Self::NoOrigin } else { Self::Final })
    }
}

/// Leaves out what is no field value; the other node then refuses the request.
fn put(headers: &mut HeaderMap, name: &HeaderName, text: String) {
    if let Ok(value) = HeaderValue::try_from(text) {
        headers.insert(name, value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_wanted_survives_the_wire() {
        let via = |names: &[&str]| Way::Sideways(names.iter().map(|&name| name.into()).collect());
        for (way, filling) in [(Way::Up(3), Some(0)), (via(&[]), None), (via(&["a", "b"]), Some(9))]
        {
            let (wanted, mut headers) = (
                ObjectAsk {
                    origin: filling.map(OriginId),
                    version: u64::MAX,
                    recipe: filling.map(|n| format!("w={n},f=png")),
                    way,
                    filling,
                },
                HeaderMap::new(),
            );
            wanted.put(&mut headers);
            assert_eq!(ObjectAsk::take(&mut headers), Some(wanted));
            assert!(headers.is_empty());
        }
    }
}
