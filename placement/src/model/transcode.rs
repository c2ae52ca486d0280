use std::sync::Arc;

use super::VersionSet;

/// What it costs to make one version from another. Cheap to clone.
#[derive(Clone, Debug, PartialEq)]
pub struct Transcode(Form);

#[derive(Clone, Debug, PartialEq)]
enum Form {
    Ladder { step: f64 },
    Matrix { versions: u32, costs: Arc<[f64]> },
    Parts(Arc<[Part]>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Part {
    decode: f64,
    encode: f64,
    sources: VersionSet,
}

impl Transcode {
    /// Each step down to a less detailed version costs `step`, and there is no way up.
    pub const fn ladder(step: f64) -> Self {
        Self(Form::Ladder { step })
    }

    /// Any graph: `cost(source, version)`, infinite where that cannot be done.
    pub fn matrix(versions: usize, mut cost: impl FnMut(usize, usize) -> f64) -> Self {
        let costs = (0..versions * versions).map(|at| cost(at / versions, at % versions)).collect();
        Self(Form::Matrix { versions: versions as u32, costs })
    }

    /// From each version's `(decode, encode, sources)`: making it costs decoding one of its sources
    /// and encoding it. Linear in the versions, so every object can have a graph of its own.
    pub fn by_parts(versions: impl IntoIterator<Item = (f64, f64, VersionSet)>) -> Self {
        let part = |(decode, encode, sources)| Part { decode, encode, sources };
        Self(Form::Parts(versions.into_iter().map(part).collect()))
    }

    /// Fills `table` with a row for each of `0..sources`: the cost of each of `versions` from it.
    pub(super) fn tabulate(&self, sources: usize, versions: &[usize], table: &mut Vec<f64>) {
        table.clear();
        for source in 0..sources {
            table.extend(versions.iter().map(|&version| self.cost(source, version)));
        }
    }

    /// The cost of answering a request for `version` from a copy of `source`; infinite if it cannot.
    #[inline]
    pub fn cost(&self, source: usize, version: usize) -> f64 {
        match &self.0 {
            Form::Ladder { step } if version >= source => (version - source) as f64 * step,
            Form::Matrix { versions, costs } if source.max(version) < *versions as usize => {
                costs[source * *versions as usize + version]
            }
            Form::Parts(parts) => match (parts.get(source), parts.get(version)) {
                (Some(_), Some(_)) if source == version => 0.0,
                (Some(from), Some(to)) if to.sources.contains(source) => from.decode + to.encode,
                _ => f64::INFINITY,
            },
            _ => f64::INFINITY,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_add_up_only_from_listed_sources() {
        let (none, original) = (VersionSet::EMPTY, VersionSet::ORIGINAL);
        let parts =
            Transcode::by_parts([(30.0, 0.0, none), (8.0, 14.0, original), (1.0, 2.0, original)]);
        let from = |source| [0, 1, 2, 3].map(|version| parts.cost(source, version));
        assert_eq!(from(0), [0.0, 44.0, 32.0, f64::INFINITY]);
        assert_eq!(from(1), [f64::INFINITY, 0.0, f64::INFINITY, f64::INFINITY]);
        assert_eq!(from(3), [f64::INFINITY; 4]);
    }
}
