//! The link and transcode times that nodes measure.

use std::collections::HashMap;

use enroute_cluster_file::ClusterFile;
use enroute_object::Encoding;
use enroute_placement::model;
use enroute_proto::{EncodingRates, Link, LinkTime, Report, TranscodeTime};

/// An hour. Anything longer is a fault, not a measurement.
const LONGEST_MS: f64 = 3.6e6;

/// One node's latest, for names in the cluster file only.
#[derive(Default)]
pub(crate) struct Measurements {
    links: HashMap<String, LinkTime>,
    pub(super) transcodes: HashMap<String, TranscodeTime>,
    pub(super) rates: HashMap<Encoding, EncodingRates>,
}

impl Measurements {
    pub(crate) fn take_from(&mut self, report: &mut Report, file: &ClusterFile) {
        let links = report.links.drain(..).map(|link| (link.peer.clone(), link));
        self.links.extend(links);
        self.links.retain(|peer, _| peer.is_empty() || file.node_index(peer).is_some());
        let times = report.transcodes.drain(..).map(|time| (time.version.clone(), time));
        self.transcodes.extend(times);
        self.transcodes.retain(|version, _| file.version_index(version).is_some());
        let rates = report.rates.drain(..).filter_map(|it| Some((it.encoding.parse().ok()?, it)));
        self.rates.extend(rates);
    }

    /// Puts what was measured to `peer` into `link`, where the cluster file is silent.
    pub(super) fn complete(&self, link: &mut model::Link, configured: Link, peer: &str) {
        let Some(measured) = self.links.get(peer) else { return };
        if configured.latency_ms.is_none() && is_plausible(measured.latency_ms) {
            link.latency = measured.latency_ms;
        }
        if configured.bytes_per_second.is_none() && measured.bytes_per_second >= 1.0 {
            link.per_byte = 1000.0 / measured.bytes_per_second;
        }
    }
}

pub(super) fn is_plausible(ms: f64) -> bool {
    ms > 0.0 && ms < LONGEST_MS
}
