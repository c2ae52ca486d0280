//! Which variants of an object clients ask for, and with what requests.

use std::{cmp::Reverse, sync::Arc};

use enroute_proto::{RequestSample, VariantReport};
use foldhash::HashSet;
use serde::{Deserialize, Serialize};

const MOST_TRACKED: usize = 6;
/// As many as a node pins of one version.
const MOST_PLANNED: usize = 3;
/// A variant is planned if the most requested one has at most this many times its requests.
const WIDEST_RATIO: u64 = 8;
/// Counts are halved when they reach this, so that they follow the clients.
const MOST_REQUESTS: u64 = 1000;
const MOST_VOTES: u8 = 8;
const SAMPLE_BYTES: usize = 1024;
/// The fields by which origins most often choose a response without saying so in `Vary`.
const DECISIVE: [&str; 3] = ["x-forwarded-proto:", "origin:", "referer:"];

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Variants(Vec<Variant>);

#[derive(Clone, Default, Serialize, Deserialize)]
struct Variant {
    id: u64,
    requests: u64,
    sample: Option<Sample>,
    /// By how many reports the sample leads those that differ from it in a decisive field.
    votes: u8,
    personal: bool,
}

/// A [`RequestSample`] whose text is shared.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Sample {
    fields: Arc<str>,
    vary: Option<Arc<str>>,
    derived: bool,
}

/// Each text once: many objects are asked for in the same way.
#[derive(Clone, Default)]
pub(super) struct Texts(HashSet<Arc<str>>);

impl Texts {
    pub(super) fn share(&mut self, text: &str) -> Arc<str> {
        self.0.get(text).cloned().unwrap_or_else(|| {
            if self.0.len() == self.0.capacity() {
                self.0.retain(|text| Arc::strong_count(text) > 1);
                self.0.reserve(self.0.len());
            }
            let text = Arc::<str>::from(text);
            self.0.insert(Arc::clone(&text));
            text
        })
    }
}

impl Sample {
    fn of(sample: &RequestSample, texts: &mut Texts) -> Option<Self> {
        let RequestSample { fields, vary, derived } = sample;
        let vary = vary.as_deref();
        (fields.len().max(vary.map_or(0, str::len)) <= SAMPLE_BYTES).then(|| Self {
            fields: texts.share(fields),
            vary: vary.map(|vary| texts.share(vary)),
            derived: *derived,
        })
    }

    pub(super) fn message(&self) -> RequestSample {
        let vary = self.vary.as_deref().map(String::from);
        RequestSample { fields: self.fields.to_string(), vary, derived: self.derived }
    }

    pub(super) fn is_derived(&self) -> bool {
        self.derived
    }

    fn decisive(&self) -> impl Iterator<Item = &str> {
        self.fields.lines().filter(|line| DECISIVE.iter().any(|name| line.starts_with(name)))
    }
}

impl Variant {
    /// Holds on to a sample that is like most, so that neither does one odd client decide what
    /// fills send, nor does every report change the plan.
    fn vote(&mut self, sample: Sample, was_fetched: bool) {
        match &mut self.sample {
            Some(kept) if kept.decisive().eq(sample.decisive()) => {
                self.votes = MOST_VOTES.min(self.votes + 1);
                // A derived version's request lacks fields that the original's fill needs.
                let is_fuller = kept.derived && !sample.derived;
                if is_fuller || (was_fetched && kept.derived == sample.derived) {
                    *kept = sample;
                }
            }
            Some(_) if self.votes > 0 => self.votes -= 1,
            kept => (*kept, self.votes) = (Some(sample), 1),
        }
    }
}

impl Variants {
    pub(super) fn learn(&mut self, reports: &[VariantReport], texts: &mut Texts) {
        for report in reports {
            let variant = self.enter(report.id);
            variant.requests += report.requests.min(MOST_REQUESTS);
            variant.personal |= report.personal;
            if let Some(sample) = report.sample.as_ref().and_then(|it| Sample::of(it, texts)) {
                variant.vote(sample, report.fetched);
            }
        }
        if self.0.iter().any(|variant| variant.requests >= MOST_REQUESTS) {
            self.0.iter_mut().for_each(|variant| variant.requests /= 2);
        }
    }

    fn enter(&mut self, id: u64) -> &mut Variant {
        self.0.retain(|it| it.sample.as_ref().is_none_or(|sample| sample.vary.is_some()));
        let at = self.0.iter().position(|variant| variant.id == id).unwrap_or_else(|| {
            self.0.sort_by_key(|variant| Reverse(variant.requests));
            self.0.truncate(MOST_TRACKED - 1);
            self.0.reserve_exact(1);
            self.0.push(Variant { id, ..Variant::default() });
            self.0.len() - 1
        });
        &mut self.0[at]
    }

    /// For an object that nobody has asked for, a request for `other` is the best guess. It stays
    /// until the first report.
    pub(super) fn borrow_from(&mut self, other: &Self) {
        let sampled = other.0.iter().filter(|variant| variant.sample.is_some());
        let most = sampled.max_by_key(|variant| variant.requests).and_then(|it| it.sample.clone());
        let sample = most.map(|sample| Sample { vary: None, ..sample });
        self.0.extend(sample.map(|it| Variant { sample: Some(it), ..Variant::default() }));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether clients ask for variants that no fill can get, and hardly for any other.
    pub(super) fn are_personal(&self) -> bool {
        self.0.iter().any(|variant| variant.personal) && self.planned().next().is_none()
    }

    /// A sample of each variant that is worth holding, in an order that counts do not change.
    pub(super) fn samples(&self) -> Vec<Sample> {
        let mut planned: Vec<_> = self.planned().collect();
        planned.sort_by_key(|variant| Reverse(variant.requests));
        planned.truncate(MOST_PLANNED);
        planned.sort_by_key(|variant| variant.id);
        planned.into_iter().filter_map(|variant| variant.sample.clone()).collect()
    }

    fn planned(&self) -> impl Iterator<Item = &Variant> {
        let most = self.0.iter().map(|variant| variant.requests).max().unwrap_or(0);
        self.0.iter().filter(move |it| it.sample.is_some() && it.requests * WIDEST_RATIO >= most)
    }

    /// After a snapshot has been read, in which each sample has its own text.
    pub(super) fn share_texts(&mut self, texts: &mut Texts) {
        for sample in self.0.iter_mut().filter_map(|variant| variant.sample.as_mut()) {
            sample.fields = texts.share(&sample.fields);
            sample.vary = sample.vary.as_deref().map(|vary| texts.share(vary));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn report(id: u64, requests: u64, fields: &str) -> VariantReport {
        let sample =
            RequestSample { fields: fields.into(), vary: Some(String::new()), derived: false };
        VariantReport { id, requests, sample: Some(sample), ..VariantReport::default() }
    }

    fn after(variants: &mut Variants, reports: &[VariantReport]) -> Vec<String> {
        variants.learn(reports, &mut Texts::default());
        variants.samples().iter().map(|sample| sample.fields.to_string()).collect()
    }

    #[test]
    fn the_few_variants_that_most_clients_ask_for_are_planned() {
        let mut variants = Variants::default();
        let rare: Vec<_> = (10..50).map(|id| report(id, 1, "rare")).collect();
        after(&mut variants, &[report(2, 90, "br"), report(1, 20, "gzip")]);
        assert_eq!(after(&mut variants, &rare), ["gzip", "br"]);
        assert_eq!(variants.0.len(), MOST_TRACKED);
        assert_eq!(after(&mut variants, &vec![report(3, 5000, "zstd"); 2]), ["zstd"]);
    }

    #[test]
    fn a_sample_gives_way_to_a_majority_and_not_to_one_client() {
        let mut variants = Variants::default();
        let (usual, odd) = (report(0, 1, "referer:https://a/"), report(0, 1, "referer:https://b/"));
        after(&mut variants, &vec![usual; 50]);
        assert_eq!(after(&mut variants, &vec![odd.clone(); 2]), ["referer:https://a/"]);
        assert_eq!(after(&mut variants, &vec![odd; 7]), ["referer:https://b/"]);
    }

    #[test]
    fn a_borrowed_sample_lasts_until_the_first_report() {
        let (mut asked, mut unasked) = (Variants::default(), Variants::default());
        after(&mut asked, &[report(7, 1, "theirs")]);
        unasked.borrow_from(&asked);
        assert_eq!(after(&mut unasked, &[]), ["theirs"]);
        assert_eq!(after(&mut unasked, &[report(0, 0, "own")]), ["own"]);
    }
}
