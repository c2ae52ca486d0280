use std::sync::Arc;

/// What it costs to make one version from another. Cheap to clone.
#[derive(Clone, Debug, PartialEq)]
pub struct Transcode(Form);

#[derive(Clone, Debug, PartialEq)]
enum Form {
    Ladder { step: f64 },
    Matrix { versions: u32, costs: Arc<[f64]> },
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

    /// The cost of answering a request for `version` from a copy of `source`; infinite if it cannot.
    #[inline]
    pub fn cost(&self, source: usize, version: usize) -> f64 {
        match &self.0 {
            Form::Ladder { step } if version >= source => (version - source) as f64 * step,
            Form::Matrix { versions, costs } if source.max(version) < *versions as usize => {
                costs[source * *versions as usize + version]
            }
            _ => f64::INFINITY,
        }
    }
}
