//! The link to another node or the origin: what it measures, and on one machine, its delay.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    thread,
    time::{Duration, Instant},
};

use bytes::Bytes;
use enroute_proto::LinkTime;
use http::Response;
use http_body::{Body as _, Frame, SizeHint};
use parking_lot::Mutex;
use tokio::{task::spawn_blocking, time::sleep};

use crate::body::{Body, BoxError};

/// A shorter body is in the socket's buffer before it is read, and shows nothing of the link.
const LEAST_TIMED_BYTES: u64 = 256 << 10;
const TIMER_LATENESS: Duration = Duration::from_millis(2);

pub(super) struct Link {
    pub(super) configured: enroute_proto::Link,
    emulated: bool,
    latency_ms: Mutex<Samples>,
    bytes_per_second: Mutex<Samples>,
}

impl Link {
    pub(super) fn new(configured: enroute_proto::Link, emulated: bool) -> Arc<Self> {
        let (latency_ms, bytes_per_second) = Default::default();
        Arc::new(Self { configured, emulated, latency_ms, bytes_per_second })
    }

    /// Makes one exchange over the link.
    pub(super) async fn carry<E>(
        self: &Arc<Self>,
        exchange: impl Future<Output = Result<Response<Body>, E>>,
    ) -> Result<Response<Body>, E> {
        self.delay(self.configured.latency_ms.map(|ms| ms / 1000.0)).await;
        let response = exchange.await?;
        let length = response.body().size_hint().exact().unwrap_or(0);
        self.delay(self.configured.bytes_per_second.map(|rate| length as f64 / rate)).await;
        if length < LEAST_TIMED_BYTES || self.configured.bytes_per_second.is_some() {
            return Ok(response);
        }
        let (link, began) = (Arc::clone(self), Instant::now());
        Ok(response.map(|body| Body::wrap(Timed { body, link, began, length, arrived: 0 })))
    }

    /// Notes one round trip, where the cluster file leaves that to be measured.
    pub(super) fn took(&self, round_trip: Duration) {
        if self.configured.latency_ms.is_none() {
            self.latency_ms.lock().add(round_trip.as_secs_f64() * 1000.0);
        }
    }

    pub(super) fn bytes_per_second(&self) -> Option<f64> {
        self.configured.bytes_per_second.or_else(|| self.bytes_per_second.lock().median())
    }

    pub(super) fn report(&self, peer: &str) -> Option<LinkTime> {
        Some(LinkTime {
            peer: peer.into(),
            latency_ms: self.configured.latency_ms.or_else(|| self.latency_ms.lock().median())?,
            bytes_per_second: self.bytes_per_second().unwrap_or(0.0),
        })
    }

    async fn delay(&self, seconds: Option<f64>) {
        if let Some(seconds) = seconds.filter(|&seconds| self.emulated && seconds > 0.0) {
            wait_exactly(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)).await;
        }
    }
}

/// Tokio's timers fire a millisecond or two late, which would lengthen a 10 ms link by a fifth. So a
/// thread sleeps through the end of the wait.
async fn wait_exactly(span: Duration) {
    let began = Instant::now();
    if let Some(most) = span.checked_sub(TIMER_LATENESS) {
        sleep(most).await;
    }
    let rest = move || thread::sleep(span.saturating_sub(began.elapsed()));
    drop(spawn_blocking(rest).await);
}

/// The last few measurements. One stall must not move a plan, so they are not averaged.
#[derive(Default)]
struct Samples {
    last: [f64; 15],
    count: usize,
}

impl Samples {
    fn add(&mut self, sample: f64) {
        self.last[self.count % self.last.len()] = sample;
        self.count += 1;
    }

    fn median(&self) -> Option<f64> {
        let mut last = self.last;
        let taken = &mut last[..self.count.min(self.last.len())];
        taken.sort_by(f64::total_cmp);
        taken.get(taken.len().checked_sub(1)? / 2).copied()
    }
}

/// A body that tells its link how fast it came.
struct Timed {
    body: Body,
    link: Arc<Link>,
    began: Instant,
    length: u64,
    arrived: u64,
}

impl http_body::Body for Timed {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
        if let Some(data) = frame.as_ref().and_then(|frame| frame.as_ref().ok()?.data_ref()) {
            self.arrived += data.len() as u64;
            if self.arrived == self.length {
                let seconds = self.began.elapsed().as_secs_f64().max(1e-6);
                self.link.bytes_per_second.lock().add(self.length as f64 / seconds);
            }
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stall_does_not_move_the_measure_but_a_lasting_change_does() {
        let link = Link::new(enroute_proto::Link::default(), false);
        let measure = |times: &[u64]| {
            times.iter().for_each(|&ms| link.took(Duration::from_millis(ms)));
            link.report("a").map(|time| time.latency_ms)
        };
        assert_eq!(measure(&[]), None);
        assert_eq!(measure(&[10, 3000, 10]), Some(10.0));
        assert_eq!(measure(&[40; 8]), Some(40.0));
    }
}
