//! A log that has been read to its end, and can be replayed any number of times.

mod sizes;
mod spool;
mod survey;

use std::io;
use std::time::Duration;

use anyhow::Context;
use enroute_placement::model::{Demand, Versions};

use super::{Args, Scenario, Visit};
use crate::log::{Action, Reader, Request, Summary};
use sizes::Sizes;
use spool::{Record, Spool};
use survey::Survey;

/// The pace of a log without times.
const REQUESTS_PER_INTERVAL: f64 = 1000.0;
/// Looking up this many objects in a row lets their waits for memory overlap.
const BATCH: usize = 128;

pub(super) enum Event<'a> {
    Request(Visit<'a>),
    Update { time: Duration, object: u64 },
}

pub(super) struct Trace {
    spool: Spool,
    sizes: Sizes,
    versions: Versions,
    summary: Summary,
    span: Duration,
    /// The requests a second that stand in for the log's times.
    rate: Option<f64>,
    assumptions: Vec<String>,
}

impl Trace {
    pub(super) fn read(mut log: Reader, scenario: &Scenario, args: &Args) -> anyhow::Result<Self> {
        let no_room = || {
            let folder = std::env::temp_dir();
            format!(
                "cannot write a temporary file in {}; TMPDIR names another place",
                folder.display()
            )
        };
        let mut spool = spool::Writer::new().with_context(no_room)?;
        let mut survey = Survey::new(scenario.versions.list().len());
        let mut span = Duration::ZERO;
        let (mut requests, mut rules) = (Vec::new(), Vec::new());
        loop {
            while requests.len() < BATCH
                && let Some(request) = log.next_request()?
            {
                requests.push(request);
                rules.push(scenario.closest_rule(log.path()));
            }
            if requests.is_empty() {
                break;
            }
            for ((request, size), &qos) in requests.iter().zip(survey.note(&requests)).zip(&rules) {
                span = request.time.unwrap_or(span);
                let Request { object, node, version, action, .. } = *request;
                let is_update = action == Action::Update;
                let record = Record { time: span, object, size, node, version, qos, is_update };
                spool.push(&record).with_context(no_room)?;
            }
            requests.clear();
            rules.clear();
        }

        let summary = log.summary().clone();
        let sizes = survey.finish(&scenario.versions, args.bytes_of, args.object_size);
        let mut assumptions = summary.assumptions(&args.version_mix());
        assumptions.extend(sizes.assumptions());
        let mut rate = args.rate;
        if rate.is_none() && span.is_zero() {
            rate = Some(REQUESTS_PER_INTERVAL / scenario.interval.as_secs_f64());
            assumptions.push(format!(
                "No time passes in the log, so {REQUESTS_PER_INTERVAL} requests are assumed in each planning interval; --rate sets another pace."
            ));
        }
        Ok(Self {
            spool: spool.finish().with_context(no_room)?,
            sizes,
            versions: scenario.versions.clone(),
            span: rate.map_or(span, |rate| paced(summary.requests, rate)),
            summary,
            rate,
            assumptions,
        })
    }

    pub(super) fn replay(&self, mut take: impl FnMut(Event<'_>)) -> io::Result<()> {
        let mut object = self.versions.plain(0, 0, Demand::default());
        let (mut requests, mut width) = (0, None);
        let mut replay = |record @ Record { time, node, version, qos, .. }| {
            let time = self.rate.map_or(time, |rate| paced(requests, rate));
            if record.is_update {
                return take(Event::Update { time, object: record.object });
            }
            requests += 1;
            object.id = record.object;
            self.sizes.look_up(record.size, version, &mut object.sizes);
            if width != self.sizes.width(record.size) {
                width = self.sizes.width(record.size);
                object.transcode = self.versions.transcode_at(width).clone();
            }
            take(Event::Request(Visit { time, node, version, object: &object, qos }));
        };
        self.spool.for_each(|records| {
            records.iter().for_each(|record| self.sizes.prefetch(record.size));
            records.iter().copied().for_each(&mut replay);
        })
    }

    pub(super) fn requests(&self) -> u64 {
        self.summary.requests
    }

    pub(super) fn span(&self) -> Duration {
        self.span
    }

    pub(super) fn objects(&self) -> u64 {
        self.sizes.objects
    }

    pub(super) fn working_set(&self) -> u64 {
        self.sizes.working_set
    }

    pub(super) fn summary(&self) -> &Summary {
        &self.summary
    }

    /// A sentence for each thing that the log did not say.
    pub(super) fn assumptions(&self) -> &[String] {
        &self.assumptions
    }
}

fn paced(requests: u64, rate: f64) -> Duration {
    Duration::from_micros((requests as f64 / rate * 1e6) as u64)
}
