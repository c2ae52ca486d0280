//! HTTP/1.1 connections, for as long as their requests have no body.
//!
//! Where a request ends is then never in doubt: at the end of its head. A request that states a
//! length or a transfer coding is handed over unread, with the connection.

mod parse;
mod receive;
mod send;
#[cfg(target_os = "linux")]
mod send_file;
mod wire;

use std::pin::pin;

use arc_swap::Cache;
use bytes::Bytes;
use http::Request;
use tokio::time::sleep;

pub(super) use parse::MOST_FIELDS;

use self::{
    receive::{Inbox, Received},
    wire::Wire,
};
use super::{Socket, connection::Connection, exchange::exchange, policy::Policy, refusal::Refused};
use crate::body::Body;

/// What is left to do with the connection.
pub(super) enum Ending {
    Done,
    /// The client may still be sending.
    Unread,
    /// The client is gone, or has part of an answer that cannot be finished.
    Broken,
    /// These bytes begin a request of another kind.
    HandOver(Bytes),
}

pub(super) async fn serve(socket: &mut Socket, connection: &Connection) -> Ending {
    let mut policies = Cache::new(&*connection.door.policy);
    let mut idle = policies.load().header_timeout;
    let mut wire = Wire { socket, timer: pin!(sleep(idle)) };
    let mut drain = pin!(connection.draining.cancelled());
    let mut inbox = Inbox::default();
    loop {
        let policy = &**policies.load();
        // Boxed in a statement of its own, so that the request is no part of this future.
        let answering = match inbox.next(&mut wire, drain.as_mut(), idle, policy).await {
            Received::Request { request, last } => {
                Box::pin(answer(request, Ok(()), last, &mut wire, connection, policy))
            }
            Received::Refused(why) => {
                Box::pin(answer(unreadable(), Err(why), true, &mut wire, connection, policy))
            }
            Received::Other => return Ending::HandOver(inbox.into_unread()),
            Received::Nothing => return Ending::Done,
        };
        match answering.await {
            None => idle = policy.client_timeout,
            Some(Ending::Done) if !inbox.is_empty() => return Ending::Unread,
            Some(ending) => return ending,
        }
    }
}

/// Stands in for a request that could not be read, and shows in the access log as dashes.
fn unreadable() -> Request<Body> {
    Request::builder().method("-").uri("-").body(Body::empty()).unwrap_or_default()
}

/// `None` if the connection goes on.
async fn answer(
    request: Request<Body>,
    checked: Result<(), Refused>,
    last: bool,
    wire: &mut Wire<'_>,
    connection: &Connection,
    policy: &Policy,
) -> Option<Ending> {
    let method = request.method().clone();
    let (response, mut receipt) = exchange(request, checked, connection, policy).await;
    let close = last || receipt.refused || connection.draining.is_cancelled();
    let sent = &mut receipt.body_bytes;
    match send::send(response, &method, close, wire, policy.client_timeout, sent).await {
        Err(_) => Some(Ending::Broken),
        Ok(()) if receipt.refused => Some(Ending::Unread),
        Ok(()) => close.then_some(Ending::Done),
    }
}
