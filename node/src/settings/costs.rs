//! What deriving and asking upstream have cost lately.

use std::time::Duration;

use enroute_object::{Encoding, Lineage};
use enroute_placement::{
    model::{Rates, Transcode},
    policy::MeasuredCost,
};
use enroute_proto::{EncodingRates, TranscodeTime};
use parking_lot::Mutex;

use super::{Version, VersionId, Versions};

pub(crate) struct Costs(Mutex<State>);

struct State {
    /// By position.
    named: Vec<Named>,
    /// The costs among named versions, for a configuration without recipes.
    matrix: Transcode,
    rates: Rates,
    /// Per-request versions are too many to measure apart: one for each power of two of their size.
    upstream_by_size: [MeasuredCost; u32::BITS as usize + 1],
}

struct Named {
    decode: Estimated,
    encode: Estimated,
    upstream: MeasuredCost,
}

/// The configuration's figure, until there is a measurement.
struct Estimated {
    estimate_ms: f64,
    measured: MeasuredCost,
}

/// One side of a transcode.
pub(crate) struct Timed {
    pub(crate) version: VersionId,
    pub(crate) lineage: Option<Lineage>,
    pub(crate) time: Duration,
}

impl Costs {
    pub(super) fn new(given: &[enroute_proto::Version], versions: &Versions) -> Self {
        let estimated = |estimate_ms| Estimated { estimate_ms, measured: MeasuredCost::default() };
        let named = given.iter().map(|version| Named {
            decode: estimated(version.decode_ms),
            encode: estimated(version.encode_ms),
            upstream: MeasuredCost::default(),
        });
        let named: Vec<_> = named.collect();
        Self(Mutex::new(State {
            matrix: matrix(&named, versions),
            named,
            rates: Rates::default(),
            upstream_by_size: [MeasuredCost::default(); _],
        }))
    }

    pub(crate) fn matrix(&self) -> Transcode {
        self.0.lock().matrix.clone()
    }

    pub(crate) fn with_rates<T>(&self, read: impl FnOnce(&Rates) -> T) -> T {
        read(&self.0.lock().rates)
    }

    /// By the copy's pixels where its lineage is known, else by its position among named versions.
    pub(crate) fn decode_ms(&self, position: Option<usize>, lineage: Option<&Lineage>) -> f64 {
        let state = self.0.lock();
        let by_name = || Some(state.named.get(position?)?.decode.ms());
        lineage.map(|it| state.rates.decode_ms(it)).or_else(by_name).unwrap_or(0.0)
    }

    /// As [`Self::decode_ms`], for the rest of making the copy.
    pub(crate) fn encode_ms(&self, position: Option<usize>, lineage: Option<&Lineage>) -> f64 {
        let state = self.0.lock();
        let by_name = || Some(state.named.get(position?)?.encode.ms());
        lineage.map(|it| state.rates.encode_ms(it)).or_else(by_name).unwrap_or(0.0)
    }

    /// How long fetching the version takes. A node next to the origin fetches the original and
    /// derives from it, and both count.
    pub(crate) fn upstream_ms(&self, version: &Version) -> Option<f64> {
        self.0.lock().upstream(version).ms()
    }

    pub(crate) fn record_upstream(&self, version: &Version, ms: f64) {
        self.0.lock().upstream(version).record(ms);
    }

    pub(crate) fn record_transcode(
        &self,
        versions: &Versions,
        [source, made]: [Timed; 2],
        bytes: u64,
    ) {
        let position = |side: &Timed| versions.with_id(side.version)?.position;
        let state = &mut *self.0.lock();
        if let Some(at) = position(&source) {
            state.named[at].decode.measured.record(millis(source.time));
        }
        if let Some(at) = position(&made) {
            state.named[at].encode.measured.record(millis(made.time));
        }
        if let Some((from, to)) = source.lineage.zip(made.lineage) {
            state.rates.record_decode(&from, millis(source.time));
            state.rates.record_encode(&to, millis(made.time));
            state.rates.record_bytes(&to, bytes);
        }
        state.matrix = matrix(&state.named, versions);
    }

    pub(crate) fn transcode_times(&self, versions: &Versions) -> Vec<TranscodeTime> {
        let state = self.0.lock();
        let times = versions.list().iter().zip(&state.named).filter_map(|(version, named)| {
            let [decode, encode] = [&named.decode, &named.encode].map(|it| it.measured.ms());
            decode.or(encode).map(|_| TranscodeTime {
                version: version.name.to_string(),
                decode_ms: decode.unwrap_or(0.0),
                encode_ms: encode.unwrap_or(0.0),
            })
        });
        times.collect()
    }

    pub(crate) fn fitted_rates(&self) -> Vec<EncodingRates> {
        let state = self.0.lock();
        let fitted = |&encoding: &Encoding| {
            let factors = state.rates.factors(encoding);
            (factors != Default::default()).then(|| EncodingRates {
                encoding: encoding.name().into(),
                decode_original: factors.decode_original.unwrap_or(0.0),
                decode: factors.decode.unwrap_or(0.0),
                encode: factors.encode.unwrap_or(0.0),
                bytes: factors.bytes.unwrap_or(0.0),
            })
        };
        Encoding::ALL.iter().filter_map(fitted).collect()
    }
}

impl State {
    fn upstream(&mut self, version: &Version) -> &mut MeasuredCost {
        let sides = version.recipe.iter().flat_map(|recipe| [recipe.width, recipe.height]);
        let longest = sides.filter_map(|side| side?.pixels()).max().unwrap_or(0);
        match version.position {
            Some(at) => &mut self.named[at].upstream,
            None => &mut self.upstream_by_size[longest.leading_zeros() as usize],
        }
    }
}

impl Estimated {
    fn ms(&self) -> f64 {
        self.measured.ms().unwrap_or(self.estimate_ms)
    }
}

fn matrix(named: &[Named], versions: &Versions) -> Transcode {
    let list = if versions.uses_recipes { &[] } else { versions.list() };
    Transcode::matrix(list.len(), |from, to| {
        if from == to {
            0.0
        } else if list[to].listed_sources().contains(&list[from].id) {
            named[from].decode.ms() + named[to].encode.ms()
        } else {
            f64::INFINITY
        }
    })
}

pub(crate) fn millis(span: Duration) -> f64 {
    span.as_secs_f64() * 1000.0
}
