//! Sums up answers: latency, errors, and who served what.

use std::{collections::BTreeMap, time::Duration};

use enroute_cluster_file::format_size;
use hdrhistogram::Histogram;
use http::HeaderMap;
use serde::Serialize;

use crate::{
    http::Answer,
    output::{count, percent, plain, table},
};

/// Servers name themselves, so their number needs a bound.
const MOST_SERVERS: usize = 4096;
const ORIGIN: &str = "origin";

/// What came of one request.
pub(crate) enum RequestResult {
    Served { by: Server, at_entry: bool, bytes: u64, latency: Duration },
    Failed(String),
}

#[derive(Debug, PartialEq)]
pub(crate) struct Server {
    name: String,
    derived: bool,
}

impl RequestResult {
    pub(crate) fn new(
        entry: &str,
        url: &str,
        answer: anyhow::Result<Answer>,
        latency: Duration,
    ) -> Self {
        match answer {
            Ok(Answer { status, .. }) if status.as_u16() >= 400 => {
                Self::Failed(format!("{url}: {status}"))
            }
            Ok(Answer { headers, bytes, .. }) => {
                let (by, at_entry) = server(&headers);
                Self::Served { by, at_entry, bytes, latency }
            }
            Err(error) => Self::Failed(format!("{url} at {entry}: {}", error.root_cause())),
        }
    }
}

/// The hit nearest the client in Cache-Status (RFC 9211), and whether that was the entry node.
fn server(headers: &HeaderMap) -> (Server, bool) {
    let lines = headers.get_all("cache-status").iter().filter_map(|line| line.to_str().ok());
    for (hops, member) in lines.flat_map(|line| line.split(',')).rev().enumerate() {
        let parts: Vec<_> = member.split(';').map(str::trim).collect();
        if parts[1..].contains(&"hit") {
            let derived = parts.contains(&"detail=transcoded");
            return (Server { name: parts[0].trim_matches('"').into(), derived }, hops == 0);
        }
    }
    (Server { name: ORIGIN.into(), derived: false }, false)
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct Report {
    pub(crate) requests: u64,
    pub(crate) errors: u64,
    pub(crate) first_error: Option<String>,
    /// Latencies are of the requests that succeeded, to the last byte.
    pub(crate) mean_ms: f64,
    pub(crate) p50_ms: f64,
    pub(crate) p90_ms: f64,
    pub(crate) p99_ms: f64,
    pub(crate) max_ms: f64,
    /// The share that any node served.
    pub(crate) hit_ratio: f64,
    /// The share that the entry node served.
    pub(crate) entry_hit_ratio: f64,
    pub(crate) bytes: u64,
    pub(crate) seconds: f64,
    pub(crate) served_by: Vec<Served>,
}

#[derive(Debug, Default, Serialize)]
pub(crate) struct Served {
    node: String,
    requests: u64,
    derived: u64,
    bytes: u64,
    mean_ms: f64,
}

pub(crate) struct Tally {
    micros: Histogram<u64>,
    servers: BTreeMap<String, Served>,
    at_entry: u64,
    errors: u64,
    first_error: Option<String>,
}

impl Tally {
    pub(crate) fn new() -> Self {
        let micros = Histogram::new(3).expect("three digits are within a histogram's range");
        Self { micros, servers: BTreeMap::new(), at_entry: 0, errors: 0, first_error: None }
    }

    pub(crate) fn add(&mut self, outcome: RequestResult) {
        match outcome {
            RequestResult::Failed(reason) => {
                self.errors += 1;
                self.first_error.get_or_insert(reason);
            }
            RequestResult::Served { by, at_entry, bytes, latency } => {
                self.micros += latency.as_micros() as u64;
                self.at_entry += u64::from(at_entry);
                let room = self.servers.len() < MOST_SERVERS || self.servers.contains_key(&by.name);
                let served =
                    self.servers.entry(if room { by.name } else { "others".into() }).or_default();
                served.requests += 1;
                served.derived += u64::from(by.derived);
                served.bytes += bytes;
                served.mean_ms +=
                    (latency.as_secs_f64() * 1e3 - served.mean_ms) / served.requests as f64;
            }
        }
    }

    pub(crate) fn report(self, elapsed: Duration) -> Report {
        let answered = self.micros.len();
        let share = |part: u64| part as f64 / answered.max(1) as f64;
        let quantile = |q| self.micros.value_at_quantile(q) as f64 / 1e3;
        let from_origin = self.servers.get(ORIGIN).map_or(0, |origin| origin.requests);
        Report {
            requests: answered + self.errors,
            errors: self.errors,
            mean_ms: self.servers.values().fold(0.0, |sum, s| sum + s.mean_ms * share(s.requests)),
            p50_ms: quantile(0.5),
            p90_ms: quantile(0.9),
            p99_ms: quantile(0.99),
            max_ms: quantile(1.0),
            hit_ratio: share(answered - from_origin),
            entry_hit_ratio: share(self.at_entry),
            bytes: self.servers.values().map(|served| served.bytes).sum(),
            seconds: elapsed.as_secs_f64(),
            served_by: self
                .servers
                .into_iter()
                .map(|(node, served)| Served { node, ..served })
                .collect(),
            first_error: self.first_error,
        }
    }
}

pub(crate) fn readable(report: &Report) -> String {
    let mut text = format!(
        "{} in {:.1} s ({:.0} a second, {}), {}\n",
        count(report.requests, "request"),
        report.seconds,
        report.requests as f64 / report.seconds.max(1e-3),
        format_size(report.bytes),
        count(report.errors, "error"),
    );
    if let Some(error) = &report.first_error {
        text += &format!("First error: {}\n", plain(error));
    }
    if report.served_by.is_empty() {
        return text;
    }
    let rows = report.served_by.iter().map(|served| {
        [
            plain(&served.node),
            served.requests.to_string(),
            percent(served.requests, report.requests),
            served.derived.to_string(),
            format_size(served.bytes),
            format!("{:.1} ms", served.mean_ms),
        ]
    });
    let servers = table(["served by", "requests", "share", "derived", "bytes", "mean"], 1, rows);
    format!("{text}\n{}\n{servers}", latencies(&[("", report)]))
}

/// One row for each run.
pub(crate) fn latencies(runs: &[(&str, &Report)]) -> String {
    let rows = runs.iter().map(|(name, run)| {
        let [mean, p50, p90, p99] =
            [run.mean_ms, run.p50_ms, run.p90_ms, run.p99_ms].map(|ms| format!("{ms:.1} ms"));
        let [entry, any] =
            [run.entry_hit_ratio, run.hit_ratio].map(|share| format!("{:.1}%", 100.0 * share));
        [name.to_string(), mean, p50, p90, p99, entry, any]
    });
    table(["", "mean", "p50", "p90", "p99", "hit at entry", "hit anywhere"], 1, rows)
}

#[cfg(test)]
mod tests {
    use http::StatusCode;

    use super::*;

    fn outcome(status: u16, cache_status: &[&str], ms: u64) -> RequestResult {
        let name = http::HeaderName::from_static("cache-status");
        let headers =
            cache_status.iter().map(|line| (name.clone(), line.parse().unwrap())).collect();
        let answer = Answer { status: StatusCode::from_u16(status).unwrap(), headers, bytes: 10 };
        RequestResult::new("edge", "/a", Ok(answer), Duration::from_millis(ms))
    }

    #[test]
    fn each_answer_is_credited_to_the_hit_nearest_the_client() {
        let mut tally = Tally::new();
        tally.add(outcome(200, &["top; hit, edge; hit"], 1));
        tally.add(outcome(200, &["top; hit; detail=transcoded", "edge; fwd=uri-miss"], 11));
        tally.add(outcome(200, &["top; fwd=uri-miss, edge; fwd=uri-miss"], 90));
        tally.add(outcome(200, &[], 98));
        tally.add(outcome(502, &["edge; fwd=uri-miss"], 5000));
        let report = tally.report(Duration::from_secs(1));

        let served: Vec<_> =
            report.served_by.iter().map(|s| (s.node.as_str(), s.requests, s.derived)).collect();
        assert_eq!(served, [("edge", 1, 0), ("origin", 2, 0), ("top", 1, 1)]);
        assert_eq!((report.requests, report.errors, report.bytes), (5, 1, 40));
        assert_eq!((report.mean_ms, report.hit_ratio, report.entry_hit_ratio), (50.0, 0.5, 0.25));
        assert_eq!(report.p99_ms.round(), 98.0);
        assert_eq!(report.first_error.unwrap(), "/a: 502 Bad Gateway");
    }
}
