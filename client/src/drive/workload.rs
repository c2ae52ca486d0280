//! Seeded streams of requests.

use std::{str::FromStr, time::Duration};

use anyhow::Context;
use enroute_proto::{ORIGINAL, encode_target};
use http::{HeaderValue, Uri};
use rand::{
    SeedableRng,
    distr::{Distribution, weighted::WeightedIndex},
    rngs::StdRng,
};

use super::args::not_negative;

/// One request to send.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Shot {
    /// An index into the entry nodes.
    pub(crate) node: usize,
    pub(crate) target: Target,
    /// When to send it, from the start of the run; `None` is as soon as a connection is free.
    pub(crate) due: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Target {
    /// From a whole URL, for a cluster that tells origins apart by host.
    pub(crate) host: Option<HeaderValue>,
    /// Whether that URL was `https`. It is sent to a cluster's plain port all the same.
    pub(crate) https: bool,
    /// With its query.
    pub(crate) path: String,
}

impl FromStr for Target {
    type Err = anyhow::Error;

    fn from_str(typed: &str) -> anyhow::Result<Self> {
        let uri = encode_target(typed.trim()).parse::<Uri>().ok();
        let uri = uri
            .filter(|uri| uri.path().starts_with('/'))
            .with_context(|| format!("{typed:?} is neither a URL nor a path that begins with /"))?;
        Ok(Self {
            host: uri.authority().and_then(|host| host.as_str().parse().ok()),
            https: uri.scheme_str() == Some("https"),
            path: uri.query().map_or(uri.path().into(), |query| format!("{}?{query}", uri.path())),
        })
    }
}

impl Target {
    /// The same object in `version`, unless this names a version already.
    pub(crate) fn in_version(mut self, version: &str) -> Self {
        if version != ORIGINAL && enroute_proto::object_name("", &self.path, false) == self.path {
            self.path += if self.path.contains('?') { "&as=" } else { "?as=" };
            self.path += version;
        }
        self
    }
}

/// A name with a weight, typed as `name` or `name=3`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Share {
    pub(crate) name: String,
    pub(crate) weight: f64,
}

impl Share {
    pub(crate) fn new(name: &str, weight: f64) -> Self {
        Self { name: name.into(), weight }
    }
}

impl FromStr for Share {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, weight) = text.split_once('=').unwrap_or((text, "1"));
        Ok(Self::new(name.trim(), not_negative(weight.trim_end_matches('%'))?))
    }
}

/// The objects to ask for, most popular first.
pub(crate) enum Objects {
    Listed(Vec<Target>),
    /// `{i}` in the path runs from 1 to the count.
    Numbered(Target, usize),
}

impl Objects {
    fn len(&self) -> usize {
        match self {
            Self::Listed(targets) => targets.len(),
            Self::Numbered(_, count) => *count,
        }
    }

    fn get(&self, rank: usize) -> Target {
        match self {
            Self::Listed(targets) => targets[rank].clone(),
            Self::Numbered(pattern, _) => {
                let path = pattern.path.replace("{i}", &(rank + 1).to_string());
                Target { path, ..pattern.clone() }
            }
        }
    }
}

pub(crate) struct Workload {
    pub(crate) objects: Objects,
    /// `None` takes the objects in order, round and round.
    pub(crate) zipf: Option<f64>,
    pub(crate) versions: Vec<Share>,
    pub(crate) node_weights: Vec<f64>,
    pub(crate) seed: u64,
}

impl Workload {
    /// An endless stream.
    pub(crate) fn shots(self) -> anyhow::Result<impl Iterator<Item = Shot> + Send> {
        let count = self.objects.len();
        anyhow::ensure!(count > 0, "there is no path to ask for");
        let ranks = |exponent: f64| {
            WeightedIndex::new((1..=count).map(|rank| (rank as f64).powf(-exponent)))
        };
        let ranks = self.zipf.map(ranks).transpose()?;
        let versions = WeightedIndex::new(self.versions.iter().map(|share| share.weight))
            .context("no version has a weight above 0")?;
        let nodes =
            WeightedIndex::new(&self.node_weights).context("no entry node has a weight above 0")?;
        let mut random = StdRng::seed_from_u64(self.seed);
        Ok((0..count).cycle().map(move |in_order| {
            let rank = ranks.as_ref().map_or(in_order, |ranks| ranks.sample(&mut random));
            let version = &self.versions[versions.sample(&mut random)].name;
            Shot {
                target: self.objects.get(rank).in_version(version),
                node: nodes.sample(&mut random),
                due: None,
            }
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn draw(seed: u64) -> Vec<Shot> {
        let workload = Workload {
            objects: Objects::Numbered("/{i}.jpg".parse().unwrap(), 3),
            zipf: Some(1.0),
            versions: vec!["small=3".parse().unwrap(), "original".parse().unwrap()],
            node_weights: vec![0.0, 1.0],
            seed,
        };
        workload.shots().unwrap().take(11_000).collect()
    }

    #[test]
    fn a_seed_fixes_the_stream() {
        assert_eq!(draw(1), draw(1));
        assert_ne!(draw(1), draw(2));
    }

    #[test]
    fn draws_follow_zipf_and_the_weights() {
        let shots = draw(1);
        for (path, expected) in
            [("/1.jpg?as=small", 4500), ("/1.jpg", 1500), ("/3.jpg?as=small", 1500)]
        {
            let seen = shots.iter().filter(|shot| shot.target.path == path).count();
            assert!(seen.abs_diff(expected) < 150, "{path}: {seen}");
        }
        assert!(shots.iter().all(|shot| shot.node == 1));
    }

    #[test]
    fn a_target_keeps_its_host_query_and_own_version() {
        let target = |typed: &str| typed.parse::<Target>().unwrap().in_version("small");
        assert_eq!(target("https://img.test/a b.jpg?v=2").path, "/a%20b.jpg?v=2&as=small");
        assert_eq!(target("https://img.test/a.jpg").host.unwrap(), "img.test");
        assert_eq!(target("/a.jpg?as=thumb").path, "/a.jpg?as=thumb");
        assert!("a.jpg".parse::<Target>().is_err());
    }
}
