//! What the cache needs of the nodes and origins above it.

use std::borrow::Cow;

use enroute_object::KeyRef;
pub(crate) use enroute_protocol::trust::Trust;
use futures_util::future::BoxFuture;
use http::{HeaderMap, Method, Response};

use crate::{
    body::Body,
    failure::Failure,
    settings::{Settings, Version},
};

/// What the plan says about a miss for which a source is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PlannedWay {
    /// Nothing: measured costs decide.
    Unplanned,
    Derive,
    Ask,
}

/// One request for upstream.
pub(crate) struct Ask<'a> {
    /// Those that the request was admitted under, which may have been replaced since.
    pub(crate) settings: &'a Settings,
    /// In `settings.origins`.
    pub(crate) origin: usize,
    pub(crate) key: KeyRef<'a>,
    pub(crate) version: &'a Version,
    pub(crate) method: Method,
    /// Ready to go, but for `Host` and the cluster's own fields.
    pub(crate) headers: HeaderMap,
    /// A replica that the plan has on another branch may answer.
    pub(crate) sideways: bool,
    /// It fills an assignment, and no client waits for it.
    pub(crate) background: bool,
}

impl Ask<'_> {
    /// The path and query at which the origin holds this version.
    pub(crate) fn origin_target(&self) -> Cow<'_, str> {
        let own = self.version.origin_target(self.key.target());
        own.map_or(Cow::Borrowed(self.key.target()), Cow::Owned)
    }
}

pub(crate) type Responding<'a> = BoxFuture<'a, Result<Response<Body>, Failure>>;

/// Chooses whom to ask, and asks. A body that is cut off or stalls ends in an error.
pub(crate) trait Upstream: Send + Sync {
    /// Asked for every request, so it must be cheap.
    fn trust(&self) -> Trust;

    /// The next trust that is not [`Trust::Wait`].
    fn settled(&self) -> BoxFuture<'_, Trust>;

    /// Tells the rest of the cluster that a client's request has changed `object`.
    fn invalidate(&self, object: &str);

    fn planned_way(&self, object: &str, version: &str) -> PlannedWay;

    /// Whether any other node is worth asking now.
    fn has_peers(&self, object: &str, version: &str) -> bool;

    /// A `GET` or `HEAD`, by the plan's way and then up the ancestors. `None` if no node answered.
    fn ask_peers<'a>(&'a self, ask: &'a Ask<'a>) -> BoxFuture<'a, Option<Response<Body>>>;

    /// For [`Ask::origin_target`].
    fn ask_origin<'a>(&'a self, ask: Ask<'a>, body: Body) -> Responding<'a>;

    /// A method that no copy can answer, to the first live ancestor or else the origin.
    fn pass<'a>(&'a self, ask: Ask<'a>, body: Body) -> Responding<'a>;
}

impl dyn Upstream {
    /// Whether the cache can be trusted, once that is known.
    pub(crate) async fn known_trust(&self) -> Trust {
        match self.trust() {
            Trust::Wait => self.settled().await,
            trust => trust,
        }
    }
}
