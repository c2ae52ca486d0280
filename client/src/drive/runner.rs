//! Fires a stream of shots from a fixed number of workers.

use std::{sync::Arc, thread, time::Duration};

use http::{HeaderMap, header::HOST};
use indicatif::{ProgressBar, ProgressStyle};
use tokio::{
    sync::{Mutex, mpsc},
    task::JoinSet,
    time::{Instant, sleep_until},
};

use super::{
    report::{Report, RequestResult, Tally},
    workload::Shot,
};
use crate::http::Client;

const QUEUE: usize = 1024;

/// A node that clients enter at.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub(crate) name: String,
    pub(crate) url: String,
}

pub(crate) type Shots = Box<dyn Iterator<Item = anyhow::Result<Shot>> + Send>;

pub(crate) struct Traffic {
    entries: Vec<Entry>,
    shots: Shots,
    /// How many shots there are, where that is known.
    length: Option<u64>,
}

impl Traffic {
    pub(crate) fn new(entries: Vec<Entry>, shots: Shots) -> Self {
        Self { entries, shots, length: None }
    }

    pub(crate) fn first(self, count: u64) -> Self {
        let shots = (0..count).zip(self.shots).map(|(_, shot)| shot);
        Self { shots: Box::new(shots), length: Some(count), ..self }
    }

    /// With this many shots falling due each second.
    pub(crate) fn at_rate(self, rate: f64) -> Self {
        let shots = (0u64..).zip(self.shots).map(move |(number, shot)| {
            let due = Some(Duration::from_secs_f64(number as f64 / rate));
            shot.map(|shot| Shot { due, ..shot })
        });
        Self { shots: Box::new(shots), ..self }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Pace {
    pub(crate) concurrency: usize,
    pub(crate) duration: Option<Duration>,
    pub(crate) timeout: Duration,
    /// Shots at the start that are sent but not counted.
    pub(crate) skip: u64,
}

struct Worker {
    client: Client,
    entries: Vec<Entry>,
    shots: Mutex<mpsc::Receiver<(u64, Shot)>>,
    start: Instant,
    pace: Pace,
}

pub(crate) async fn run(
    traffic: Traffic,
    pace: Pace,
    label: &'static str,
) -> anyhow::Result<Report> {
    let (feed, shots) = mpsc::channel(QUEUE);
    let (failure, mut failed) = mpsc::channel(1);
    // A thread, since reading a log blocks.
    thread::spawn(move || {
        for (number, shot) in (0..).zip(traffic.shots) {
            match shot.map(|shot| feed.blocking_send((number, shot))) {
                Ok(Ok(())) => {}
                Ok(Err(_run_ended)) => return,
                Err(error) => return drop(failure.try_send(error)),
            }
        }
    });
    let worker = Arc::new(Worker {
        client: Client::new(pace.timeout),
        entries: traffic.entries,
        shots: Mutex::new(shots),
        start: Instant::now(),
        pace,
    });
    let (done, mut outcomes) = mpsc::channel(QUEUE);
    let _workers: JoinSet<()> =
        (0..pace.concurrency).map(|_| worker.clone().work(done.clone())).collect();
    drop(done);

    let progress = progress_bar(traffic.length, label);
    let (mut tally, mut counted_from) = (Tally::new(), worker.start);
    while let Some((number, outcome)) = outcomes.recv().await {
        progress.inc(1);
        if number >= pace.skip {
            tally.add(outcome);
        } else if number + 1 == pace.skip {
            counted_from = Instant::now();
        }
    }
    progress.finish_and_clear();
    failed.try_recv().map_or_else(|_| Ok(tally.report(counted_from.elapsed())), Err)
}

impl Worker {
    async fn work(self: Arc<Self>, done: mpsc::Sender<(u64, RequestResult)>) {
        while let Some((number, shot)) = self.next().await {
            let due = shot.due.map_or_else(Instant::now, |due| self.start + due);
            if self.pace.duration.is_some_and(|limit| due.max(Instant::now()) >= self.start + limit)
            {
                return;
            }
            // Timing a late shot from when it was due keeps a stall from hiding the requests that it
            // held up. One that was waited for is late only by our own timer, which is no latency.
            let mut began = due;
            if due > Instant::now() {
                sleep_until(due).await;
                began = Instant::now();
            }
            let entry = &self.entries[shot.node];
            let url = format!("{}{}", entry.url, shot.target.path);
            let headers = HeaderMap::from_iter(shot.target.host.map(|host| (HOST, host)));
            let answer = self.client.get(&url, headers).await;
            let outcome = RequestResult::new(&entry.name, &url, answer, began.elapsed());
            if done.send((number, outcome)).await.is_err() {
                return;
            }
        }
    }

    async fn next(&self) -> Option<(u64, Shot)> {
        self.shots.lock().await.recv().await
    }
}

/// Drawn on standard error, and only where that is a terminal.
fn progress_bar(length: Option<u64>, label: &'static str) -> ProgressBar {
    let (bar, template) = match length {
        Some(length) => {
            (ProgressBar::new(length), "{msg} {bar:32} {pos}/{len}  {per_sec:0}  {eta} left")
        }
        None => (ProgressBar::no_length(), "{msg} {pos} requests  {per_sec:0}  {elapsed}"),
    };
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style).with_message(label)
}
