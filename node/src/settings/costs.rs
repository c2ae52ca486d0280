//! What deriving and asking upstream have cost lately, for each version.

use std::time::Duration;

use enroute_placement::{
    model::{self, Transcode},
    policy::MeasuredCost,
};
use enroute_proto::TranscodeTime;
use parking_lot::Mutex;

use super::Versions;

pub(crate) struct Costs(Mutex<State>);

struct State {
    /// The estimates, with measurements in their place where there are any.
    model: model::Versions,
    measured: Vec<Measured>,
}

#[derive(Clone, Copy, Default)]
struct Measured {
    upstream: MeasuredCost,
    decode: MeasuredCost,
    encode: MeasuredCost,
}

impl Costs {
    pub(crate) fn new(versions: &Versions) -> Self {
        let list: Vec<_> = versions.iter().map(|version| version.estimate.clone()).collect();
        let measured = vec![Measured::default(); list.len()];
        Self(Mutex::new(State { model: model::Versions::new(list), measured }))
    }

    pub(crate) fn transcode(&self) -> Transcode {
        self.0.lock().model.transcode().clone()
    }

    /// How long fetching the version takes. A node next to the origin fetches the original and
    /// derives from it, and both count.
    pub(crate) fn upstream_ms(&self, version: usize) -> Option<f64> {
        self.0.lock().measured[version].upstream.ms()
    }

    pub(crate) fn record_upstream(&self, version: usize, ms: f64) {
        self.0.lock().measured[version].upstream.record(ms);
    }

    pub(crate) fn record_transcode(&self, decode: (usize, Duration), encode: (usize, Duration)) {
        let state = &mut *self.0.lock();
        state.measured[decode.0].decode.record(millis(decode.1));
        state.measured[encode.0].encode.record(millis(encode.1));
        let mut list = state.model.list().to_vec();
        for (version, measured) in list.iter_mut().zip(&state.measured) {
            version.decode = measured.decode.ms().unwrap_or(version.decode);
            version.encode = measured.encode.ms().unwrap_or(version.encode);
        }
        state.model = model::Versions::new(list);
    }

    pub(crate) fn transcode_times(&self) -> Vec<TranscodeTime> {
        let state = self.0.lock();
        let time = |(version, measured): (&model::Version, &Measured)| TranscodeTime {
            version: version.name.clone(),
            decode_ms: measured.decode.ms().unwrap_or(0.0),
            encode_ms: measured.encode.ms().unwrap_or(0.0),
        };
        let times = state.model.list().iter().zip(&state.measured).map(time);
        times.filter(|time| time.decode_ms > 0.0 || time.encode_ms > 0.0).collect()
    }
}

pub(crate) fn millis(span: Duration) -> f64 {
    span.as_secs_f64() * 1000.0
}
