//! The path of a request: name its `target`, take a copy from memory or else from a fill, `cut` it
//! to the request's conditions and range, and `finish` the response. Other methods `pass` through.

mod cut;
mod download_name;
mod finish;
mod gunzip;
mod location;
mod pass;
mod stand_in;
mod target;
mod terms;

use std::sync::Arc;

use arc_swap::{ArcSwap, Guard};
use http::{Request, header, request::Parts};

pub(crate) use finish::Served;
pub(crate) use target::Target;

use crate::{
    body::Body,
    caching::{Audience, CacheStatus, RequestRules, Time, Usability},
    failure::Failure,
    fill::{Access, CopyRequest, Fills, Purpose, Reply},
    message::Message,
    settings::{Settings, VersionId},
    store::{Observation, Sampled, Store},
    upstream::{Trust, Upstream},
};
use finish::{Amendment, Draft, finish};
use pass::Pass;
use target::Manner;

/// Answers clients and other nodes.
pub(crate) struct Responder {
    pub(crate) settings: Arc<ArcSwap<Settings>>,
    pub(crate) store: Arc<Store>,
    pub(crate) fills: Arc<Fills>,
    pub(crate) upstream: Arc<dyn Upstream>,
}

/// What another node asks for. It has been checked against `settings`, and is served under them.
pub(crate) struct PeerAsk<'a> {
    pub(crate) settings: Arc<Settings>,
    pub(crate) target: Target<'a>,
    pub(crate) access: Access,
    pub(crate) purpose: Purpose,
    /// For a method that no copy can answer: it is to pass no further node.
    pub(crate) straight_to_origin: bool,
}

/// What the first look at a request finds.
enum Lookup {
    Hit(Draft),
    Miss { request: Arc<CopyRequest>, manner: Manner },
    Pass(Box<Pass>),
}

impl Responder {
    /// Without a `peer`, the request is a client's.
    pub(crate) async fn serve(&self, request: Request<Body>, peer: Option<&PeerAsk<'_>>) -> Served {
        let trust = self.upstream.known_trust().await;
        let (mut settings, audience) = match peer {
            Some(ask) => (Guard::from_inner(Arc::clone(&ask.settings)), Audience::Peer),
            None => (self.settings.load(), Audience::Client),
        };
        let (mut head, body) = request.into_parts();
        // All but a hit is boxed, so that a hit's future stays small.
        let draft = match self.look_up(&settings, &mut head, peer, trust) {
            Ok(Lookup::Hit(draft)) => Ok(draft),
            Ok(Lookup::Miss { request, manner }) => {
                settings = for_a_long_wait(settings);
                Box::pin(self.miss(request, audience, manner)).await
            }
            Ok(Lookup::Pass(pass)) => {
                settings = for_a_long_wait(settings);
                Box::pin(pass.run(body, &*self.upstream, &self.store)).await
            }
            Err(failure) => Err(failure),
        };
        finish(draft, &settings, &head.uri)
    }

    fn look_up(
        &self,
        settings: &Arc<Settings>,
        head: &mut Parts,
        peer: Option<&PeerAsk<'_>>,
        trust: Trust,
    ) -> Result<Lookup, Failure> {
        let rules = RequestRules::of(&head.method, &head.headers);
        let mut target = match peer {
            Some(ask) => ask.target.clone(),
            None if rules.is_read() => Target::of_client(settings, &head.uri, &head.headers)?,
            None => Target::original(settings, &head.uri, &head.headers)?,
        };
        let (access, purpose, audience) = match peer {
            Some(ask) => (ask.access, ask.purpose, Audience::Peer),
            None => (Access::Full, Purpose::Client, Audience::Client),
        };
        if !target.version.is_at_origin() {
            // A derived version is made from the origin's plain bytes, whatever the client accepts.
            head.headers.remove(header::ACCEPT);
            head.headers.remove(header::ACCEPT_ENCODING);
        }
        let access = access.limited_by(&rules, trust)?;
        if rules.is_read()
            && purpose == Purpose::Client
            && matches!(access, Access::Full | Access::HeldOnly)
            && let Some(draft) = self.hit(&mut target, head, &rules, audience)
        {
            return draft.map(Lookup::Hit);
        }
        let straight_to_origin = peer.is_some_and(|ask| ask.straight_to_origin);
        if access != Access::HeldOnly && !straight_to_origin && settings.hop.is_loop(&head.headers)
        {
            return Err(Failure::Loop);
        }
        let Target { origin, version, manner, key } = target;
        let (settings, key) = (Arc::clone(settings), key.owned());
        let version = version.into_owned();
        let headers = std::mem::take(&mut head.headers);
        if !rules.is_read() {
            let method = head.method.clone();
            let pass =
                Pass { settings, origin, key, method, headers, audience, straight_to_origin };
            return Ok(Lookup::Pass(Box::new(pass)));
        }
        let request =
            CopyRequest { settings, origin, key, version, headers, rules, access, purpose };
        Ok(Lookup::Miss { request: Arc::new(request), manner })
    }

    /// The answer from a fresh copy in memory.
    fn hit(
        &self,
        target: &mut Target<'_>,
        request: &Parts,
        rules: &RequestRules,
        audience: Audience,
    ) -> Option<Result<Draft, Failure>> {
        let copies = self.store.memory.copies(target.key.borrowed())?;
        let slot = copies.find(&target.version, &request.headers)?;
        let (copy, now) = (&slot.copy, Time::now());
        if copy.head.usability(rules, now) != Usability::Fresh {
            return None;
        }
        if copies.count_hit(slot, audience) && audience == Audience::Client {
            let sampled = Sampled {
                request: &request.headers,
                response: &copy.head,
                is_derived: !target.version.is_at_origin(),
                was_fetched: false,
            };
            self.store.demand.sample_hit(target.key.name(), sampled);
        }
        if copy.version != target.version.id
            && audience == Audience::Client
            && let Err(failure) =
                stand_in::check(&target.version, target.manner.terms.is_some(), &copy.head)
        {
            return Some(Err(failure));
        }
        let answer =
            copy.head.answer(rules, &request.headers, copy.payload.length(), audience, now);
        let body = copy.payload.body(&answer.part);
        Some(Ok(Draft {
            response: answer.into_response(body),
            status: CacheStatus::Hit,
            provenance: copy.provenance,
            manner: std::mem::take(&mut target.manner),
            amendment: Amendment::of(
                Some(&copy.head),
                (target.origin, &target.version),
                &request.headers,
                audience,
            ),
        }))
    }

    async fn miss(
        &self,
        request: Arc<CopyRequest>,
        audience: Audience,
        manner: Manner,
    ) -> Result<Draft, Failure> {
        let reply = self.fills.obtain(&request).await;
        if audience == Audience::Client {
            self.count_demand(&request, &reply);
        }
        let mut reply = reply?;
        if audience == Audience::Client {
            stand_in::check(&request.version, manner.terms.is_some(), reply.message.head())?;
        }
        if let Some(body) = cut::lacks_length(&request, &reply.message) {
            body.settled(request.settings.limits.object_bytes).await?;
        }
        if cut::is_far_ahead(&request, &reply.message) {
            drop(reply);
            reply = self.fills.ask_as_sent(&request).await?;
        }
        let provenance = match &reply.message {
            Message::Copy(copy) => copy.provenance,
            Message::Passing(_) => None,
        };
        let asked = (request.origin, &request.version);
        Ok(Draft {
            amendment: Amendment::of(Some(reply.message.head()), asked, &request.headers, audience),
            status: reply.trail.status,
            response: cut::response(&request, audience, reply),
            provenance,
            manner,
        })
    }

    /// Hits in memory count themselves; this is for every other request of a client.
    fn count_demand(&self, request: &CopyRequest, reply: &Result<Reply, Failure>) {
        let (demand, object, asked) = (&self.store.demand, request.key.name(), &request.version);
        match reply {
            Ok(Reply { message: Message::Copy(copy), trail }) if trail.keep.is_ok() => {
                let sampled = Sampled {
                    request: &request.headers,
                    response: &copy.head,
                    is_derived: !asked.is_at_origin(),
                    was_fetched: trail.led,
                };
                demand.sample(object, sampled);
                let stood_in = copy.version == VersionId::ORIGINAL && asked.id != copy.version;
                demand.add_for(object, copy, 1, stood_in);
            }
            // No plan can place a recipe that cannot be made, and it says nothing of the others.
            Ok(reply) if asked.follows_lineage() && reply.is_refusal() => {}
            Err(failure) if asked.follows_lineage() && failure.is_the_images_fault() => {}
            other => {
                let unfit =
                    other.iter().find(|reply| reply.is_uncacheable()).and_then(Reply::unfit);
                demand.add(object, asked, 1, Observation { unfit, ..Observation::default() });
            }
        }
    }
}

/// A thread can lend the settings cheaply to only a few requests at once, and hits need those loans.
fn for_a_long_wait(settings: Guard<Arc<Settings>>) -> Guard<Arc<Settings>> {
    Guard::from_inner(Guard::into_inner(settings))
}
