//! The last half hour of measured and predicted latency, for the dashboard's plot.

use std::{
    collections::VecDeque,
    convert::Infallible,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use serde::Serialize;
use tokio::time::sleep;

use super::status::traffic;
use crate::{config::Config, members::Members, planning::Planning};

const EVERY: Duration = Duration::from_secs(2);
const SAMPLES: usize = 900;

#[derive(Default)]
pub(crate) struct History(Mutex<VecDeque<Sample>>);

#[derive(Clone, Copy, Serialize)]
pub(crate) struct Sample {
    /// Since 1970.
    time_ms: u64,
    requests_per_second: f64,
    measured_ms: Option<f64>,
    predicted_ms: Option<f64>,
    lower_bound_ms: Option<f64>,
}

impl History {
    pub(crate) fn after(&self, time_ms: u64) -> Vec<Sample> {
        self.0.lock().iter().filter(|sample| sample.time_ms > time_ms).copied().collect()
    }

    pub(crate) async fn record(
        &self,
        config: &Config,
        members: &Members,
        planning: &Planning,
    ) -> Infallible {
        loop {
            let sample = sample(config, members, planning);
            {
                let mut samples = self.0.lock();
                if samples.len() == SAMPLES {
                    samples.pop_front();
                }
                samples.push_back(sample);
            }
            sleep(EVERY).await;
        }
    }
}

fn sample(config: &Config, members: &Members, planning: &Planning) -> Sample {
    let file = config.current();
    let traffic = traffic(&file, &members.of(&file));
    let published = planning.published().filter(|it| it.plan.requests > 0.0);
    Sample {
        time_ms: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64,
        requests_per_second: traffic.requests_per_second,
        measured_ms: traffic.mean_ms,
        predicted_ms: published.as_ref().map(|it| it.summary.predicted_ms),
        lower_bound_ms: published.as_ref().map(|it| it.summary.lower_bound_ms),
    }
}
