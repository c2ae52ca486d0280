//! A log that has been read to its end, and can be replayed any number of times.

mod pictures;
mod sizes;
mod spool;
mod survey;

use std::io;
use std::time::Duration;

use anyhow::Context;
use enroute_cluster_file::Scopes;
use enroute_placement::model::{Demand, Object, Versions};

use super::engine::{Gallery, Picture};
use super::{Args, Scenario, Visit};
use crate::log::{Action, Reader, Request, Summary};
use pictures::{PictureSurvey, Pictures};
use sizes::{SizeRef, Sizes};
use spool::{Record, Spool};
use survey::Survey;

/// The pace of a log without times.
const REQUESTS_PER_INTERVAL: f64 = 1000.0;
/// Looking up this many objects in a row lets their waits for memory overlap.
const BATCH: usize = 128;

pub(super) enum Event<'a, I> {
    Request(Visit<'a, I>),
    Update { time: Duration, object: u64 },
}

enum Objects {
    Listed(Sizes, Versions),
    Own(Box<Pictures>),
}

/// A trace as its kind of object needs it replayed.
pub(super) enum Replay<'a> {
    Listed(ListedReplay<'a>),
    Own(OwnReplay<'a>),
}

pub(super) struct ListedReplay<'a>(&'a Trace, &'a Sizes, &'a Versions);

pub(super) struct OwnReplay<'a>(&'a Trace, &'a Pictures);

/// Writes requests to the spool as they are read.
struct Recorder {
    spool: spool::Writer,
    span: Duration,
}

pub(super) struct Trace {
    spool: Spool,
    objects: Objects,
    summary: Summary,
    span: Duration,
    /// The requests a second that stand in for the log's times.
    rate: Option<f64>,
    assumptions: Vec<String>,
}

impl Trace {
    /// `gallery` is for a cluster file that uses recipes.
    pub(super) fn read(
        mut log: Reader,
        scenario: &Scenario,
        gallery: Option<Gallery>,
        scopes: Scopes<'_>,
        args: &Args,
    ) -> anyhow::Result<Self> {
        let spool = spool::Writer::new().with_context(no_room)?;
        let mut recorder = Recorder { spool, span: Duration::ZERO };
        let (objects, notes) = match gallery {
            None => {
                let sizes = recorder.listed(&mut log, scenario, args)?;
                let notes = sizes.assumptions();
                (Objects::Listed(sizes, scenario.versions.clone()), notes)
            }
            Some(gallery) => {
                let survey = PictureSurvey::new(gallery, scopes);
                let pictures = recorder.own(&mut log, scenario, survey, args)?;
                let notes = pictures.assumptions.clone();
                (Objects::Own(Box::new(pictures)), notes)
            }
        };
        let (Recorder { spool, span }, summary) = (recorder, log.summary().clone());
        let mut assumptions = summary.assumptions(&args.version_mix());
        assumptions.extend(notes);
        let mut rate = args.rate;
        if rate.is_none() && span.is_zero() {
            rate = Some(REQUESTS_PER_INTERVAL / scenario.interval.as_secs_f64());
            assumptions.push(format!(
                "No time passes in the log, so {REQUESTS_PER_INTERVAL} requests are assumed in each planning interval; --rate sets another pace."
            ));
        }
        Ok(Self {
            spool: spool.finish().with_context(no_room)?,
            objects,
            span: rate.map_or(span, |rate| paced(summary.requests, rate)),
            summary,
            rate,
            assumptions,
        })
    }

    pub(super) fn replay(&self) -> Replay<'_> {
        match &self.objects {
            Objects::Listed(sizes, versions) => Replay::Listed(ListedReplay(self, sizes, versions)),
            Objects::Own(pictures) => Replay::Own(OwnReplay(self, pictures)),
        }
    }

    /// Passes on each record at its simulated time, after its batch has been shown to `prefetch`.
    #[inline]
    fn records(&self, prefetch: impl Fn(SizeRef), mut take: impl FnMut(Record)) -> io::Result<()> {
        let mut requests = 0;
        self.spool.for_each(|records| {
            records.iter().for_each(|record| prefetch(record.size));
            for &record in records {
                let time = self.rate.map_or(record.time, |rate| paced(requests, rate));
                requests += u64::from(!record.is_update);
                take(Record { time, ..record });
            }
        })
    }

    pub(super) fn requests(&self) -> u64 {
        self.summary.requests
    }

    pub(super) fn span(&self) -> Duration {
        self.span
    }

    pub(super) fn objects(&self) -> u64 {
        match &self.objects {
            Objects::Listed(sizes, _) => sizes.objects,
            Objects::Own(pictures) => pictures.objects(),
        }
    }

    pub(super) fn working_set(&self) -> u64 {
        match &self.objects {
            Objects::Listed(sizes, _) => sizes.working_set,
            Objects::Own(pictures) => pictures.working_set,
        }
    }

    pub(super) fn summary(&self) -> &Summary {
        &self.summary
    }

    /// A sentence for each thing that the log did not say.
    pub(super) fn assumptions(&self) -> &[String] {
        &self.assumptions
    }
}

impl ListedReplay<'_> {
    pub(super) fn run(self, mut take: impl FnMut(Event<'_, Object>)) -> io::Result<()> {
        let Self(trace, sizes, versions) = self;
        let (mut object, mut width) = (versions.plain(0, 0, Demand::default()), None);
        let replay = |record @ Record { time, node, version, qos, .. }| {
            if record.is_update {
                return take(Event::Update { time, object: record.object });
            }
            object.id = record.object;
            sizes.look_up(record.size, version, &mut object.sizes);
            if width != sizes.width(record.size) {
                width = sizes.width(record.size);
                object.transcode = versions.transcode_at(width).clone();
            }
            take(Event::Request(Visit { time, node, version, object: &object, qos }));
        };
        trace.records(|size| sizes.prefetch(size), replay)
    }
}

impl<'a> OwnReplay<'a> {
    pub(super) fn gallery(&self) -> &'a Gallery {
        &self.1.gallery
    }

    pub(super) fn run(self, mut take: impl FnMut(Event<'_, Picture<'a>>)) -> io::Result<()> {
        let Self(trace, pictures) = self;
        let replay = |Record { time, object, size, node, version, qos, is_update }| {
            if is_update {
                return take(Event::Update { time, object });
            }
            let object = &pictures.look_up(object, size, version).asked_for(version);
            take(Event::Request(Visit { time, node, version, object, qos }));
        };
        trace.records(|_| {}, replay)
    }
}

impl Recorder {
    fn listed(
        &mut self,
        log: &mut Reader,
        scenario: &Scenario,
        args: &Args,
    ) -> anyhow::Result<Sizes> {
        let mut survey = Survey::new(scenario.versions.list().len());
        let (mut requests, mut rules) = (Vec::new(), Vec::new());
        loop {
            while requests.len() < BATCH
                && let Some(request) = log.next_request()?
            {
                requests.push(request);
                rules.push(scenario.closest_rule(log.path()));
            }
            if requests.is_empty() {
                return Ok(survey.finish(&scenario.versions, args.bytes_of, args.object_size));
            }
            for ((request, size), &qos) in requests.iter().zip(survey.note(&requests)).zip(&rules) {
                self.push(request, size, qos)?;
            }
            requests.clear();
            rules.clear();
        }
    }

    fn own(
        &mut self,
        log: &mut Reader,
        scenario: &Scenario,
        mut survey: PictureSurvey<'_>,
        args: &Args,
    ) -> anyhow::Result<Pictures> {
        while let Some(request) = log.next_request()? {
            let size = survey.note(&request, log.path());
            self.push(&request, size, scenario.closest_rule(log.path()))?;
        }
        let repertoire = log.take_repertoire().context("the log was not read for recipes")?;
        Ok(survey.finish(repertoire, args.bytes_of, args.object_size))
    }

    #[inline]
    fn push(&mut self, request: &Request, size: SizeRef, qos: Option<usize>) -> anyhow::Result<()> {
        self.span = request.time.unwrap_or(self.span);
        let Request { object, node, version, action, .. } = *request;
        let is_update = action == Action::Update;
        let record = Record { time: self.span, object, size, node, version, qos, is_update };
        self.spool.push(&record).with_context(no_room)
    }
}

fn no_room() -> String {
    let folder = std::env::temp_dir();
    format!("cannot write a temporary file in {}; TMPDIR names another place", folder.display())
}

fn paced(requests: u64, rate: f64) -> Duration {
    Duration::from_micros((requests as f64 / rate * 1e6) as u64)
}
