//! Demand and the last plan as they are stored: one byte for the format, then gzipped JSON.

use std::{
    io::{BufReader, BufWriter},
    time::Duration,
};

use anyhow::{Result, bail};
use enroute_placement::{
    demand::{self, Estimator},
    planner::Planner,
};
use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use serde::{Deserialize, Serialize};

use super::catalogue::Catalogue;

/// Format 1 has no recipes, and keeps sizes by the versions' places in the cluster file.
const FORMAT: u8 = 2;
/// No object takes less, so it is no use trying to fit more.
const LEAST_BYTES_PER_OBJECT: usize = 32;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Saved {
    /// The settings of the versions that the catalogue's sizes are for.
    pub(super) versions: Vec<String>,
    pub(super) estimator: demand::Saved,
    pub(super) catalogue: Catalogue,
    /// Lets the next term's first round start from the copies that the nodes hold.
    #[serde(default)]
    pub(super) planner: Planner,
}

/// Leaves out the least popular objects until the rest fit `limit` bytes.
pub(super) fn encode(mut saved: Saved, limit: usize) -> Result<Vec<u8>> {
    let mut objects = saved.catalogue.entries.len().min(limit / LEAST_BYTES_PER_OBJECT);
    loop {
        if objects < saved.catalogue.entries.len() {
            let mut estimator = Estimator::restore(saved.estimator, objects);
            estimator.close_round(Duration::ZERO);
            saved.catalogue.entries.retain(|&id, _| estimator.contains(id));
            saved.planner.retain(|id| estimator.contains(id));
            saved.estimator = estimator.save().clone();
        }
        let mut writer = BufWriter::new(GzEncoder::new(vec![FORMAT], Compression::fast()));
        serde_json::to_writer(&mut writer, &saved)?;
        let bytes = writer.into_inner().map_err(|error| error.into_error())?.finish()?;
        if bytes.len() <= limit || objects == 0 {
            return Ok(bytes);
        }
        objects = objects * limit / bytes.len() * 3 / 4;
    }
}

pub(super) fn decode(bytes: &[u8]) -> Result<Saved> {
    match bytes {
        [1..=FORMAT, rest @ ..] => {
            Ok(serde_json::from_reader(BufReader::new(GzDecoder::new(rest)))?)
        }
        _ => bail!("the stored demand is in a format that this release does not read"),
    }
}
