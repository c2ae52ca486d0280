//! One request to upstream, and what becomes of its response.

use std::sync::Arc;

use http::{HeaderMap, Method, Response, StatusCode, header};

use super::{
    Job, Message, Passing, Reply, Trail,
    pump::{Pump, Sink},
    reply::is_about_the_object,
};
use crate::{
    body::Body,
    caching::{
        CacheStatus, Detail, Exchange, Judged, Stored, Time, Unshared, Unstorable, WallTime,
        fill_headers, judge,
    },
    failure::Failure,
    request::Access,
    settings::VersionId,
    store::{CachedCopy, Lineage, Payload},
};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Whom {
    Peers,
    Origin,
}

struct Received {
    response: Response<Body>,
    exchange: Exchange,
    as_sent: bool,
}

impl Job {
    /// Validates the held copy if it can be, and else fetches. `None` if no other node answered.
    pub(super) async fn exchange(&self, whom: Whom) -> Result<Option<Reply>, Failure> {
        if let Some((held, headers)) = self.conditional(whom) {
            let Some(received) = self.send(whom, headers, false).await? else { return Ok(None) };
            if received.response.status() != StatusCode::NOT_MODIFIED {
                return Ok(Some(self.accept(received)));
            }
            if let Some(reply) = self.refresh(&held, received).await {
                return Ok(Some(reply));
            }
        }
        let mut headers = match self.as_sent {
            true => self.want.headers.clone(),
            false => fill_headers(&self.want.headers),
        };
        headers.remove(header::CONTENT_LENGTH);
        Ok(self.send(whom, headers, self.as_sent).await?.map(|received| self.accept(received)))
    }

    fn conditional(&self, whom: Whom) -> Option<(Arc<CachedCopy>, HeaderMap)> {
        let held = self.held.clone()?;
        let mut headers = fill_headers(&self.want.headers);
        let has_validator = match (whom, held.lineage) {
            (Whom::Origin, Some(lineage)) => {
                // Its validators are the original's, and mean nothing at another path.
                let asks_for_its_root = self.want.version == 0 && lineage.is_of_original();
                asks_for_its_root && held.head.add_origin_validators(&mut headers)
            }
            _ => held.head.add_validators(&mut headers),
        };
        has_validator.then_some((held, headers))
    }

    async fn send(
        &self,
        whom: Whom,
        headers: HeaderMap,
        as_sent: bool,
    ) -> Result<Option<Received>, Failure> {
        let (want, upstream) = (&self.want, &self.node.upstream);
        let method = if as_sent && want.rules.is_head() { Method::HEAD } else { Method::GET };
        let ask = want.ask(method, headers);
        let requested = Time::now();
        let response = match whom {
            Whom::Peers => upstream.ask_peers(&ask).await,
            Whom::Origin => Some(upstream.ask_origin(ask).await?),
        };
        Ok(response.map(|mut response| {
            let (received, wall) = (Time::now(), WallTime::now());
            want.settings.hop.receive(response.headers_mut(), wall);
            Received { response, exchange: Exchange { requested, received, wall }, as_sent }
        }))
    }

    /// `None` if the 304 is about something else than the held copy.
    async fn refresh(&self, held: &CachedCopy, received: Received) -> Option<Reply> {
        let (want, headers) = (&self.want, received.response.headers());
        let Judged { stored, keep } =
            held.head.refreshed(&want.headers, headers, received.exchange, want.default_ttl())?;
        // A parent's copy of the same revision may have been made in another way.
        let head = match held.lineage {
            Some(lineage) if Lineage::of(&stored) != Some(lineage) => lineage.attach(stored),
            _ => stored,
        };
        let copy = CachedCopy::new(held.version, head, held.payload.clone(), held.cost_ms.into());
        let copy = Arc::new(copy);
        match keep {
            Ok(()) => drop(self.keep(&copy, None).await),
            Err(why) => self.give_up_held(why, StatusCode::NOT_MODIFIED),
        }
        let trail = self.trail(Detail::NotModified, keep, headers);
        Some(Reply { message: Message::Copy(copy), trail })
    }

    /// Makes a response ready to be shared and kept, or else to pass through.
    fn accept(&self, received: Received) -> Reply {
        let Received { response, exchange, as_sent } = received;
        let (want, status) = (&self.want, response.status());
        let Judged { stored: head, keep } =
            judge(&want.headers, status, response.headers(), exchange, want.default_ttl());
        let version = self.version_of(&head);
        let stands_in_for_error = |held: &Arc<CachedCopy>| want.can_use_on_error(held, status);
        let keep = match keep {
            Ok(()) if self.held.as_ref().is_some_and(stands_in_for_error) => {
                Err(Unstorable::Status)
            }
            Ok(()) if want.access == Access::Bypass => Err(Unstorable::Request),
            Ok(()) if version.is_none() || (as_sent && want.rules.is_head()) => {
                Err(Unstorable::Request)
            }
            keep => keep,
        };
        let trail = self.trail(Detail::None, keep, response.headers());
        let length = stated_length(&response);
        let version = version.filter(|_| keep.is_ok());
        let sink = version.and_then(|version| Sink::open(self, version, &head, length));
        let (Some(version), Some(sink)) = (version, sink) else {
            self.give_up_held(keep.err().unwrap_or(Unstorable::NoStore), status);
            let passing = Passing { head, length, response, as_sent };
            return Reply { message: Message::Passing(Box::new(passing)), trail };
        };
        let (pump, reader) = Pump::new(response.into_body(), version, head.clone(), length, sink);
        *self.pump.lock() = Some(pump);
        let copy = CachedCopy::new(version, head, Payload::Arriving(reader), 0.0);
        Reply { message: Message::Copy(Arc::new(copy)), trail }
    }

    /// Which version a response is a copy of. `None` if another node made it with other settings.
    fn version_of(&self, head: &Stored) -> Option<VersionId> {
        let asked = self.want.version();
        if self.want.version == 0 {
            return Some(asked.id);
        }
        match Lineage::of(head) {
            Some(lineage) => (lineage.version == asked.id).then_some(asked.id),
            None if asked.is_at_origin() => Some(asked.id),
            // An error of the other node's own says nothing of the original.
            None if head.status() == StatusCode::UNPROCESSABLE_ENTITY => None,
            None => Some(VersionId::ORIGINAL),
        }
    }

    /// Drops the held copy if the response that is not being kept shows it to be outdated.
    pub(super) fn give_up_held(&self, why: Unstorable, status: StatusCode) {
        if let Some(held) =
            self.held.as_ref().filter(|_| why.is_lasting() && is_about_the_object(status))
        {
            self.node.store.discard(self.want.key.borrowed(), held);
        }
    }

    fn trail(&self, detail: Detail, keep: Result<(), Unstorable>, response: &HeaderMap) -> Trail {
        let unshared = Some(Arc::new(Unshared::of(response)));
        let status = CacheStatus::Forwarded(self.why, detail);
        Trail { status, keep, unshared, led: true, source_bytes: 0 }
    }
}

fn stated_length(response: &Response<Body>) -> Option<u64> {
    if response.status() == StatusCode::NO_CONTENT {
        return Some(0);
    }
    response.headers().get(header::CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}
