//! A fill's request to upstream, and what becomes of the response.

use std::{pin::pin, sync::Arc};

use http::{HeaderMap, Method, Response, StatusCode, header};
use tokio::time::timeout;

use super::{
    copy_request::{Access, Purpose},
    job::{Job, Sharing},
    pump::Pump,
    reply::{Reply, Trail, is_about_the_recipe},
    sink::{LONGEST_UNREAD, Sink},
};
use crate::{
    body::Body,
    caching::{
        CacheStatus, Detail, Exchange, Judged, Stored, Time, Unshared, Unstorable, WallTime,
        fill_headers, judge, mark_background,
    },
    derive::{Reservation, SourceMemory, largest_kept},
    failure::Failure,
    message::{Message, Passing},
    provenance::{Provenance, carry_over},
    settings::VersionId,
    store::{CachedCopy, Payload},
    upstream::Upstream,
};

/// A reply, and the pump that is to carry its body if that is still arriving.
pub(super) struct Produced {
    pub(super) reply: Reply,
    pub(super) pump: Option<Box<Pump>>,
}

impl From<Reply> for Produced {
    fn from(reply: Reply) -> Self {
        Self { reply, pump: None }
    }
}

pub(super) struct Fetch<'a> {
    pub(super) job: &'a Job,
    pub(super) upstream: &'a dyn Upstream,
    pub(super) sources: &'a SourceMemory,
    pub(super) from: Supplier,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Supplier {
    Peers,
    Origin,
}

struct Received {
    response: Response<Body>,
    exchange: Exchange,
    as_sent: bool,
}

impl Fetch<'_> {
    /// Validates the held copy if it can be, and else fetches. `None` if no other node answered.
    pub(super) async fn run(&self) -> Result<Option<Produced>, Failure> {
        if let Some((held, headers)) = self.conditional() {
            let Some(received) = self.send(headers, false).await? else { return Ok(None) };
            if received.response.status() != StatusCode::NOT_MODIFIED {
                return self.read(received).await;
            }
            if let Some(reply) = self.refresh(&held, received).await {
                return Ok(Some(reply.into()));
            }
        }
        let Some(received) = self.send_unconditionally().await? else { return Ok(None) };
        self.read(received).await
    }

    async fn send_unconditionally(&self) -> Result<Option<Received>, Failure> {
        let as_sent = matches!(self.job.sharing, Sharing::AsSent(_));
        let mut headers = match as_sent {
            true => self.job.request.headers.clone(),
            false => fill_headers(&self.job.request.headers),
        };
        headers.remove(header::CONTENT_LENGTH);
        self.send(headers, as_sent).await
    }

    /// A source first waits its turn for memory. If that takes long, it is asked for again then.
    async fn read(&self, mut received: Received) -> Result<Option<Produced>, Failure> {
        let (request, length) = (&self.job.request, stated_length(&received.response));
        let limits = request.settings.limits;
        let is_kept_source = matches!(request.purpose, Purpose::Source { .. })
            && received.response.status() == StatusCode::OK
            && length.is_none_or(|length| length <= largest_kept(limits));
        if !is_kept_source {
            return Ok(Some(self.accept(received, None).await));
        }
        let mut turn = pin!(self.sources.reserve(length, limits));
        let reserved = match timeout(LONGEST_UNREAD, &mut turn).await {
            Ok(reserved) => reserved,
            Err(_) => {
                drop(received);
                let reserved = turn.await;
                let Some(again) = Box::pin(self.send_unconditionally()).await? else {
                    return Ok(None);
                };
                received = again;
                reserved
            }
        };
        Ok(Some(self.accept(received, Some(reserved)).await))
    }

    fn conditional(&self) -> Option<(Arc<CachedCopy>, HeaderMap)> {
        let held = self.job.start.held.clone()?;
        // A background fill must not prolong a client's redirect or error.
        if self.job.request.purpose.is_background() && held.head.status() != StatusCode::OK {
            return None;
        }
        let mut headers = fill_headers(&self.job.request.headers);
        let has_validator = match (self.from, held.provenance) {
            (Supplier::Origin, Some(provenance)) => {
                // Its validators are the original's, and mean nothing at another path.
                let asks_for_its_root =
                    self.job.request.version.is_original() && provenance.is_of_original();
                asks_for_its_root && held.head.add_origin_validators(&mut headers)
            }
            _ => held.head.add_validators(&mut headers),
        };
        has_validator.then_some((held, headers))
    }

    async fn send(&self, headers: HeaderMap, as_sent: bool) -> Result<Option<Received>, Failure> {
        let (request, upstream) = (&self.job.request, self.upstream);
        let method = if as_sent && request.rules.is_head() { Method::HEAD } else { Method::GET };
        let ask = request.ask(method, headers);
        let requested = Time::now();
        let response = match self.from {
            Supplier::Peers => upstream.ask_peers(&ask).await.filter(|response| {
                Provenance::is_allowed(
                    Provenance::of_response(response.headers()),
                    &request.version,
                )
            }),
            Supplier::Origin => Some(upstream.ask_origin(ask, Body::empty()).await?),
        };
        Ok(response.map(|mut response| {
            let (received, wall) = (Time::now(), WallTime::now());
            request.settings.hop.receive(response.headers_mut(), wall);
            let gives_a_copy =
                matches!(response.status(), StatusCode::OK | StatusCode::NOT_MODIFIED);
            if request.purpose.is_background() && gives_a_copy {
                mark_background(&request.headers, response.headers_mut());
            }
            Received { response, exchange: Exchange { requested, received, wall }, as_sent }
        }))
    }

    /// `None` if the 304 is about something else than the held copy.
    async fn refresh(&self, held: &CachedCopy, received: Received) -> Option<Reply> {
        let (request, headers) = (&self.job.request, received.response.headers());
        let Judged { stored, keep } = held.head.refreshed(
            &request.headers,
            headers,
            received.exchange,
            request.default_ttl(),
        )?;
        // A parent's copy of the same revision may have been made in another way.
        let head = if held.provenance.is_some() { carry_over(&held.head, stored) } else { stored };
        let copy = CachedCopy::new(held.version, head, held.payload.clone(), held.cost_ms.into());
        let copy = Arc::new(copy);
        match keep {
            Ok(()) => drop(self.job.keep(&copy, None).await),
            Err(why) => self.job.give_up_held(why, StatusCode::NOT_MODIFIED),
        }
        let trail = self.trail(Detail::NotModified, keep, headers);
        Some(Reply { message: Message::Copy(copy), trail })
    }

    /// Makes a response ready to be shared and kept, or else to pass through.
    async fn accept(&self, received: Received, reserved: Option<Arc<Reservation>>) -> Produced {
        let Received { response, exchange, as_sent } = received;
        let (request, status) = (&self.job.request, response.status());
        let Judged { stored: head, keep } =
            judge(&request.headers, status, response.headers(), exchange, request.default_ttl());
        let version = self.version_of(&head);
        let stands_in_for_error = |held: &Arc<CachedCopy>| request.can_use_on_error(held, status);
        let keep = match keep {
            Ok(()) if self.job.start.held.as_ref().is_some_and(stands_in_for_error) => {
                Err(Unstorable::Status)
            }
            // It may be upstream's answer to what the fill's request lacks, such as a cookie.
            _ if request.purpose.is_background() && status != StatusCode::OK => {
                Err(Unstorable::Status)
            }
            Ok(()) if request.access == Access::Bypass => Err(Unstorable::Request),
            Ok(()) if version.is_none() || (as_sent && request.rules.is_head()) => {
                Err(Unstorable::Request)
            }
            keep => keep,
        };
        let trail = self.trail(Detail::None, keep, response.headers());
        let length = stated_length(&response);
        let sink = match version.filter(|_| keep.is_ok()) {
            Some(version) => {
                let sink = Sink::open(self.job, version, &head, length, reserved.clone()).await;
                sink.map(|sink| (version, sink)).map_err(Some)
            }
            None => Err(None),
        };
        let trail = Trail { reserved, ..trail };
        let (version, sink) = match sink {
            Ok(opened) => opened,
            Err(unkept) => {
                self.job.give_up_held(keep.err().unwrap_or(Unstorable::NoStore), status);
                let passing = Passing { head, length, response, as_sent, unkept };
                return Reply { message: Message::Passing(Box::new(passing)), trail }.into();
            }
        };
        let (pump, reader) = Pump::new(response.into_body(), version, head.clone(), length, sink);
        let copy = CachedCopy::new(version, head, Payload::Arriving(reader), 0.0);
        let reply = Reply { message: Message::Copy(Arc::new(copy)), trail };
        Produced { reply, pump: Some(Box::new(pump)) }
    }

    /// Which version a response is a copy of. `None` if another node made it with other settings.
    fn version_of(&self, head: &Stored) -> Option<VersionId> {
        let asked = &self.job.request.version;
        if self.job.request.version.is_original() {
            return Some(asked.id);
        }
        match Provenance::of(head) {
            Some(provenance) => (provenance.version == asked.id).then_some(asked.id),
            None if asked.is_at_origin() => Some(asked.id),
            // An error of the other node's own says nothing of the original.
            None if is_about_the_recipe(head.status()) => None,
            None => Some(VersionId::ORIGINAL),
        }
    }

    fn trail(&self, detail: Detail, keep: Result<(), Unstorable>, response: &HeaderMap) -> Trail {
        let unshared = Some(Arc::new(Unshared::of(response)));
        let status = CacheStatus::Forwarded(self.job.start.why, detail);
        Trail { status, keep, unshared, led: true, source_bytes: 0, reserved: None }
    }
}

fn stated_length(response: &Response<Body>) -> Option<u64> {
    if response.status() == StatusCode::NO_CONTENT {
        return Some(0);
    }
    response.headers().get(header::CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}
