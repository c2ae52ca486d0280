//! What each listener does with a request.

use http::{Request, Response, StatusCode};

use super::{Member, peers, purge, trust::Contact};
use crate::{
    body::Body,
    observe::{self, Gauge},
    server::{self, Handler},
};

/// Faces clients, and believes no cluster header.
pub(super) struct Clients(pub(super) Member);

/// Faces other nodes and whoever monitors this one.
pub(super) struct Peers(pub(super) Member);

impl Handler for Clients {
    async fn handle(&self, request: Request<Body>) -> Response<Body> {
        if request.method() == "PURGE" {
            return Box::pin(purge::answer(&self.0, request)).await;
        }
        self.0.node.responder.serve(request, None).await.response
    }
}

impl Handler for Peers {
    async fn handle(&self, request: Request<Body>) -> Response<Body> {
        let contact = self.0.cluster.contact.as_ref();
        match request.uri().path() {
            _ if request.method() == "PURGE" => Box::pin(purge::answer(&self.0, request)).await,
            "/healthz" => ok(),
            "/readyz" => match contact.and_then(Contact::unready) {
                Some(reason) => server::refusal(StatusCode::SERVICE_UNAVAILABLE, reason),
                None => ok(),
            },
            "/metrics" => {
                let page = observe::metrics(server::open_connections(), &gauges(&self.0));
                server::text(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", page)
            }
            _ => peers::answer(&self.0, request).await,
        }
    }
}

fn ok() -> Response<Body> {
    server::text(StatusCode::OK, "text/plain; charset=utf-8", "ok\n")
}

fn gauges(Member { node, cluster }: &Member) -> Vec<Gauge> {
    let gauge = |name, help, value: u64| Gauge { name, help, value: value as f64 };
    let stats = node.stats();
    let mut gauges = vec![
        gauge("store_capacity_bytes", "Memory for copies", stats.capacity_bytes),
        gauge("store_used_bytes", "Memory that copies take", stats.used_bytes),
        gauge("store_assigned_bytes", "Memory that assigned copies take", stats.assigned_bytes),
        gauge("store_arena_bytes", "Memory that the arena takes, with its gaps", stats.arena_bytes),
        gauge("loose_bytes", "Large bodies in use that are not in the store", stats.unstored_bytes),
        gauge("store_copies", "Copies in memory", stats.copies),
        gauge("disk_capacity_bytes", "Room in the disk tier", stats.disk_capacity_bytes),
        gauge("disk_used_bytes", "Room that the disk tier's copies take", stats.disk_used_bytes),
        gauge("fills_running", "Fills under way", stats.fills_running),
        gauge("fills_waiting", "Fills that wait for memory", stats.fills_waiting),
        gauge("source_bytes", "Memory that transcodes' sources take", stats.source_bytes),
        gauge("fill_followers_total", "Requests that shared a fill", stats.fill_followers),
        gauge("transcodes_waiting", "Transcodes that wait for a worker", stats.transcodes_waiting),
        gauge("evictions_total", "Copies that made room for others", stats.evictions),
        gauge("purges_total", "Purges applied", stats.purges),
        gauge("transcodes_total", "Versions derived", stats.transcodes),
        gauge(
            "original_decodes_total",
            "Versions decoded from an original",
            stats.original_decodes,
        ),
        Gauge {
            name: "transcode_seconds_total",
            help: "Time spent deriving versions",
            value: stats.transcode_micros as f64 / 1e6,
        },
    ];
    if cluster.contact.is_some() {
        let down = cluster.neighbourhood.load().ancestors_down();
        gauges.extend([
            gauge("in_touch", "1 while the control stream is up", cluster.is_in_touch().into()),
            gauge("epoch", "The epoch of the plan in force", cluster.planned.epoch()),
            gauge("sequence", "The newest update that is known", cluster.progress.begun().sequence),
            gauge("ancestors_down", "Ancestors that requests go round", down as u64),
        ]);
    }
    gauges
}
