//! What happens to every request, whichever protocol brought it.

use std::sync::Arc;

use http::{HeaderValue, Method, Request, Response, StatusCode, header};
use tokio::time::Instant;

use super::{connection::Connection, policy::Policy, refusal::Refused, target};
use crate::{
    body::Body,
    caching::{self, Audience, X_REQUEST_ID},
    observe::{self, AccessLog, Answered, Asked, CacheResult, Counter},
};

/// A response on its way out. When dropped, its bytes are counted and it is logged.
pub(super) struct Receipt {
    answered: Answered,
    log: Option<Box<(Arc<AccessLog>, Asked)>>,
    pub(super) body_bytes: u64,
    /// It never reached the handler, and what follows it on the connection is not to be trusted.
    pub(super) refused: bool,
}

/// `checked` is what the protocol has found wrong with the request, if anything.
pub(super) async fn exchange(
    mut request: Request<Body>,
    checked: Result<(), Refused>,
    connection: &Connection,
    policy: &Policy,
) -> (Response<Body>, Receipt) {
    let started = Instant::now();
    let checked = match connection.surplus {
        true => Err(Refused::Connections),
        false => checked.and_then(|()| target::normalise(&mut request)),
    };
    let method = request.method().clone();
    let (sender, headers) = (&connection.sender, request.headers_mut());
    let client = caching::accept_request(&method, headers, sender, &policy.trusted_proxies);
    let id = observe::identify(headers);
    let log = (policy.log.as_ref())
        .map(|log| Box::new((Arc::clone(log), Asked::new(&request, client, id.clone()))));

    let mut response = match checked {
        Ok(()) => connection.door.handler.handle(request).await,
        Err(refused) => refused.response(),
    };

    let audience = connection.door.audience();
    finish(&mut response, &method, audience, id);
    let (status, outcome) = (response.status(), CacheResult::of(response.headers()));
    let original_width = log.as_ref().and_then(|_| response.extensions().get().copied());
    let answered = Answered { audience, status, outcome, took: started.elapsed(), original_width };
    answered.count();
    (response, Receipt { answered, log, body_bytes: 0, refused: checked.is_err() })
}

fn finish(response: &mut Response<Body>, method: &Method, audience: Audience, id: HeaderValue) {
    if audience == Audience::Client {
        caching::strip_cluster_headers(response.headers_mut());
    }
    response.headers_mut().insert(&X_REQUEST_ID, id);
    // RFC 9110 §8.6.
    if response.status() == StatusCode::NO_CONTENT {
        response.headers_mut().remove(header::CONTENT_LENGTH);
    }
    if !has_body(method, response.status()) {
        *response.body_mut() = Body::empty();
    }
}

/// RFC 9112 §6.3.
pub(super) fn has_body(method: &Method, status: StatusCode) -> bool {
    method != Method::HEAD && !matches!(status.as_u16(), 100..200 | 204 | 304)
}

impl Drop for Receipt {
    fn drop(&mut self) {
        let counter = match self.answered.audience {
            Audience::Client => Counter::BytesToClients,
            Audience::Peer => Counter::BytesToPeers,
        };
        observe::add(counter, self.body_bytes);
        if let Some((log, asked)) = self.log.as_deref() {
            log.record(asked, &self.answered, self.body_bytes);
        }
    }
}
