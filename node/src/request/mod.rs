//! The path of a request through the cache.

mod obtain;
mod pass;
mod respond;
mod target;
mod want;

use std::sync::Arc;

use http::{Request, Response, header, request::Parts};

pub(crate) use target::Target;
pub(crate) use want::{Access, Asker, Want};

use crate::{
    body::Body,
    caching::{CacheStatus, RequestRules, Time, Usability, vary_on_accept},
    failure::Failure,
    fill::Message,
    node::{How, Node},
    observe::OriginalWidth,
    settings::Settings,
    store::Lineage,
    upstream::{Onward, Trust},
};

/// What another node asks for. Its token and its sequence have been checked.
pub(crate) struct PeerAsk {
    pub(crate) object: String,
    pub(crate) version: String,
    pub(crate) access: Access,
    pub(crate) via: Option<Onward>,
    /// It fills an assignment, and no client waits for it.
    pub(crate) background: bool,
}

pub(crate) struct Served {
    pub(crate) response: Response<Body>,
    pub(crate) outcome: Result<CacheStatus, Failure>,
}

/// What the first look at a request finds.
enum Lookup {
    Hit(Response<Body>),
    Miss {
        want: Arc<Want>,
        negotiated: bool,
    },
    /// A method that no copy can answer.
    Pass(Want),
}

impl Node {
    pub(crate) fn serve(self: &Arc<Self>, request: Request<Body>) -> impl Future<Output = Served> {
        self.answer(request, None)
    }

    pub(crate) fn serve_peer(
        self: &Arc<Self>,
        request: Request<Body>,
        ask: PeerAsk,
    ) -> impl Future<Output = Served> {
        self.answer(request, Some(ask))
    }

    /// All but a hit is boxed, so that a hit's future stays small.
    async fn answer(self: &Arc<Self>, request: Request<Body>, peer: Option<PeerAsk>) -> Served {
        let trust = self.trust().await;
        let (mut head, body) = request.into_parts();
        let answered = match self.look_up(&mut head, peer.as_ref(), trust) {
            Ok(Lookup::Hit(response)) => Ok((response, CacheStatus::Hit)),
            Ok(Lookup::Miss { want, negotiated }) => Box::pin(self.miss(want, negotiated)).await,
            Ok(Lookup::Pass(want)) => Box::pin(self.pass(want, head.method, body)).await,
            Err(failure) => Err(failure),
        };
        match answered {
            Ok((response, status)) => Served { response, outcome: Ok(status) },
            Err(failure) => Served { response: failure.response(), outcome: Err(failure) },
        }
    }

    fn look_up(
        &self,
        head: &mut Parts,
        peer: Option<&PeerAsk>,
        trust: Trust,
    ) -> Result<Lookup, Failure> {
        let settings = self.settings.load();
        let rules = RequestRules::of(&head.method, &head.headers);
        let (target, asker) = match peer {
            Some(ask) if ask.background => (Target::of_peer(&settings, ask)?, Asker::PeersPlan),
            Some(ask) => (Target::of_peer(&settings, ask)?, Asker::Peer),
            None if rules.is_read() => {
                (Target::of_client(&settings, &head.uri, &head.headers)?, Asker::Client)
            }
            None => (Target::original(&settings, &head.uri, &head.headers)?, Asker::Client),
        };
        if !settings.versions[target.version].is_at_origin() {
            // A derived version is made from the origin's plain bytes, whatever the client accepts.
            head.headers.remove(header::ACCEPT);
            head.headers.remove(header::ACCEPT_ENCODING);
        }
        let access = access(peer.map_or(Access::Full, |ask| ask.access), &rules, trust)?;
        if rules.is_read()
            && asker.is_traffic()
            && matches!(access, Access::Full | Access::HeldOnly)
            && let Some(response) = self.hit(&settings, &target, head, &rules, asker)
        {
            return Ok(Lookup::Hit(response));
        }
        if access != Access::HeldOnly && settings.hop.is_loop(&head.headers) {
            return Err(Failure::Loop);
        }
        let want = Want {
            settings: Arc::clone(&settings),
            origin: target.origin,
            key: target.key.owned(),
            version: target.version,
            headers: std::mem::take(&mut head.headers),
            rules,
            asker,
            access,
            how: How::Cheapest,
            via: peer.and_then(|ask| ask.via.clone()),
        };
        Ok(match rules.is_read() {
            true => Lookup::Miss { want: Arc::new(want), negotiated: target.negotiated },
            false => Lookup::Pass(want),
        })
    }

    /// The answer from a fresh copy in memory.
    fn hit(
        &self,
        settings: &Settings,
        target: &Target<'_>,
        request: &Parts,
        rules: &RequestRules,
        asker: Asker,
    ) -> Option<Response<Body>> {
        let copies = self.store.memory.copies(target.key.borrowed())?;
        let slot = copies.find(&settings.versions[target.version], &request.headers)?;
        let (copy, now) = (&slot.copy, Time::now());
        if copy.head.usability(rules, now) != Usability::Fresh {
            return None;
        }
        copies.count_hit(slot, asker.audience());
        let length = copy.payload.length();
        let mut answer = copy.head.answer(rules, &request.headers, length, asker.audience(), now);
        settings.hop.mark(&mut answer.headers, CacheStatus::Hit);
        if target.negotiated {
            vary_on_accept(&mut answer.headers);
        }
        let body = copy.payload.body(&answer.part);
        let mut response = answer.into_response(body);
        note_for_the_log(&mut response, copy.lineage.as_ref(), settings);
        Some(response)
    }

    async fn miss(
        self: &Arc<Self>,
        want: Arc<Want>,
        negotiated: bool,
    ) -> Result<(Response<Body>, CacheStatus), Failure> {
        let reply = self.obtain(&want).await;
        if want.asker == Asker::Client {
            self.count_demand(&want, reply.as_ref().ok());
        }
        let reply = reply?;
        let lineage = match &reply.message {
            Message::Copy(copy) => copy.lineage,
            Message::Passing(_) => None,
        };
        let (mut response, status) = self.respond(&want, reply).await?;
        note_for_the_log(&mut response, lineage.as_ref(), &want.settings);
        want.settings.hop.mark(response.headers_mut(), status);
        if negotiated {
            vary_on_accept(response.headers_mut());
        }
        Ok((response, status))
    }

    pub(crate) async fn trust(&self) -> Trust {
        match self.upstream.trust() {
            Trust::Wait => self.upstream.settled().await,
            trust => trust,
        }
    }
}

fn note_for_the_log(response: &mut Response<Body>, lineage: Option<&Lineage>, settings: &Settings) {
    if settings.config.access_log.as_ref().is_some_and(|log| log.json)
        && let Some(width) = lineage.and_then(Lineage::original_width)
    {
        response.extensions_mut().insert(OriginalWidth(width));
    }
}

/// What a request may use, given what it asks for and whether the cache can be trusted.
pub(crate) fn access(asked: Access, rules: &RequestRules, trust: Trust) -> Result<Access, Failure> {
    let is_trusted = trust == Trust::Cache && matches!(asked, Access::Full | Access::HeldOnly);
    match (asked == Access::HeldOnly || rules.only_if_cached(), is_trusted) {
        (true, true) => Ok(Access::HeldOnly),
        (true, false) => Err(Failure::NotHeld),
        (false, true) => Ok(Access::Full),
        (false, false) if asked == Access::Bypass => Ok(Access::Bypass),
        (false, false) => Ok(Access::Revalidate),
    }
}
