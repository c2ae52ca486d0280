//! An object with versions of its own, which follow the lineage rule.

use std::time::Duration;

use enroute_object::{Gravity, Lineage, Original, Point, Window};
use enroute_placement::model::{NamedVersion, Node, Object, Transcode};
use enroute_placement::policy::{Kin, Ladder};
use smallvec::SmallVec;

use super::held::{Held, Steps};
use super::{Gallery, Item};

static NO_MATRIX: Transcode = Transcode::ladder(f64::INFINITY);

#[derive(Clone, Copy)]
pub(crate) struct Picture<'a> {
    gallery: &'a Gallery,
    id: u64,
    /// `None` if it is no image.
    pub(super) original: Option<Original>,
    bytes: u64,
    /// See [`Gallery::scope_of`].
    pub(super) scope: usize,
    /// The version that is asked for. Nearly every question is about that one.
    asked: Option<Making>,
}

#[derive(Clone, Copy)]
struct Making {
    version: usize,
    bytes: u64,
    encode_ms: f64,
    decode_ms: f64,
}

#[derive(Clone, Copy)]
pub(crate) struct Shown {
    /// `None` for what is no image, and for a version that the origin makes.
    lineage: Option<Lineage>,
    steps: Steps,
    decode_ms: f64,
}

impl<'a> Picture<'a> {
    /// `bytes` are the original's.
    pub(crate) fn new(
        gallery: &'a Gallery,
        id: u64,
        original: Option<Original>,
        bytes: u64,
        scope: usize,
    ) -> Self {
        Self { gallery, id, original, bytes, scope, asked: None }
    }

    /// The same, but quicker to answer for `version`.
    pub(crate) fn asked_for(self, version: usize) -> Self {
        Self { asked: Some(self.making(version)), ..self }
    }

    fn making(&self, version: usize) -> Making {
        if let Some(asked) = self.asked.filter(|asked| asked.version == version) {
            return asked;
        }
        let Some(original) = &self.original else {
            return Making { version, bytes: self.bytes, encode_ms: 0.0, decode_ms: 0.0 };
        };
        let predicted = self.gallery.predict(version, original);
        let bytes = self.gallery.logged(self.id, version).unwrap_or(predicted.bytes(self.bytes));
        Making { version, bytes, encode_ms: predicted.encode_ms, decode_ms: predicted.decode_ms }
    }

    fn named(&self, version: usize) -> Option<&'a NamedVersion> {
        self.gallery.named.list.get(version)
    }

    fn is_at_origin(&self, version: usize) -> bool {
        version == 0 || self.named(version).is_some_and(|named| named.estimate.at_origin)
    }

    fn can_yield(&self, source: &Held<Shown>, version: usize) -> bool {
        if version == 0 || version == source.version {
            return false;
        }
        let lineage = source.grade.lineage.as_ref();
        let Some(listing) = self.named(version).filter(|named| !named.any_source) else {
            let recipe = self.gallery.repertoire.recipe(version);
            return lineage.zip(recipe).is_some_and(|(lineage, recipe)| lineage.can_yield(recipe));
        };
        let is_wide_enough = |named: &NamedVersion| {
            let lossy = lineage.filter(|lineage| lineage.quality.is_some());
            lossy.is_none_or(|it| named.estimate.is_wide_enough(it.size.width, &listing.estimate))
        };
        (source.version == 0 && !self.is_at_origin(version))
            || (listing.sources.contains(&source.version)
                && self.named(source.version).is_some_and(is_wide_enough))
    }
}

impl Item for Picture<'_> {
    type Grade = Shown;

    fn id(&self) -> u64 {
        self.id
    }

    fn has(&self, version: usize) -> bool {
        version == 0 || self.original.is_some()
    }

    fn size(&self, version: usize) -> u64 {
        if version == 0 { self.bytes } else { self.making(version).bytes }
    }

    fn origin_source(&self, version: usize) -> usize {
        if self.is_at_origin(version) {
            return version;
        }
        let listing = self.named(version).filter(|named| !named.any_source);
        let listed = listing.into_iter().flat_map(|named| named.sources.iter().copied());
        listed.filter(|&from| self.is_at_origin(from)).min_by_key(|&it| self.size(it)).unwrap_or(0)
    }

    fn link_cost(&self, node: &Node, version: usize) -> f64 {
        let sent = if node.parent.is_none() { self.origin_source(version) } else { version };
        let derive_ms = || self.making(sent).decode_ms + self.making(version).encode_ms;
        node.link.cost(self.size(sent)) + if sent == version { 0.0 } else { derive_ms() }
    }

    fn grade_at_origin(&self, version: usize) -> Shown {
        let lineage = self.original.filter(|_| version == 0).map(Lineage::of_original);
        Shown { lineage, steps: Steps::NONE, decode_ms: self.making(version).decode_ms }
    }

    /// A simulation has no pixels, so the focus is in the middle and trimming leaves everything.
    fn grade_after(&self, source: &Shown, version: usize, as_source: bool) -> Shown {
        let made = source.lineage.zip(self.gallery.repertoire.recipe(version));
        let lineage = made.and_then(|(mut source, recipe)| {
            if source.is_original() {
                let surveys = as_source || recipe.gravity == Gravity::Smart;
                source.findings.focus = source.findings.focus.or(surveys.then_some(Point::CENTRE));
                source.findings.trimmed = recipe.trim.map(|it| (it, Window::whole(source.size)));
            }
            source.then(recipe).ok()
        });
        Shown { lineage, steps: source.steps.next(), decode_ms: self.making(version).decode_ms }
    }

    fn grade_of_update(&self, version: usize) -> Shown {
        let sent = self.origin_source(version);
        let grade = self.grade_at_origin(sent);
        if sent == version { grade } else { self.grade_after(&grade, version, true) }
    }

    fn steps(grade: &Shown) -> Steps {
        grade.steps
    }

    fn with_findings(mut copy: Held<Shown>, held: &[Held<Shown>]) -> Held<Shown> {
        if let Some(lineage) = copy.grade.lineage.as_mut().filter(|it| it.findings.focus.is_none())
        {
            lineage.findings.focus = held.iter().find_map(|it| it.grade.lineage?.findings.focus);
        }
        copy
    }

    fn derive_ms(&self, source: &Held<Shown>, version: usize) -> f64 {
        if self.can_yield(source, version) {
            source.grade.decode_ms + self.making(version).encode_ms
        } else {
            f64::INFINITY
        }
    }

    fn is_a_source(&self, version: usize) -> bool {
        let lineage = self.original.and_then(|it| self.gallery.predict(version, &it).lineage);
        lineage.is_some_and(|lineage| lineage.is_source())
    }

    fn cost_class(&self, version: usize) -> usize {
        let named = self.gallery.named.list.len();
        let Some(recipe) = self.gallery.repertoire.recipe(version).filter(|_| version >= named)
        else {
            return version;
        };
        let sides = [recipe.width, recipe.height].into_iter().filter_map(|side| side?.pixels());
        named + sides.max().map_or(0, |side| side.max(1).ilog2() as usize + 1)
    }

    fn relate<R>(
        &self,
        copy: &Held<Shown>,
        held: &[Held<Shown>],
        ask: impl FnOnce(&Transcode, Kin<'_>) -> R,
    ) -> R {
        let related = |is_related: &dyn Fn(&Held<Shown>) -> bool| -> SmallVec<[usize; 16]> {
            held.iter().filter(|other| is_related(other)).map(|other| other.version).collect()
        };
        let sources = related(&|other| self.can_yield(other, copy.version));
        let yields = related(&|other| self.can_yield(copy, other.version));
        let mut kin = Kin::default();
        (kin.sources, kin.yields) = (&sources, &yields);
        (kin.decode_ms, kin.encode_ms) =
            (copy.grade.decode_ms, self.making(copy.version).encode_ms);
        kin.recipe = self.gallery.repertoire.recipe(copy.version);
        kin.lineage = copy.grade.lineage.as_ref();
        ask(&NO_MATRIX, kin)
    }

    fn rung_due(
        &self,
        ladder: &mut Ladder,
        source: &Shown,
        version: usize,
        now: Duration,
    ) -> Option<usize> {
        let Gallery { repertoire, named, .. } = self.gallery;
        let wanted = repertoire.recipe(version)?;
        if self.named(version).is_some_and(|named| !named.any_source || wanted.is_plain_width()) {
            return None;
        }
        let will_do = |rung: &Lineage| rung.can_yield(wanted);
        let rung = ladder.due(self.id, source.lineage.as_ref()?, &named.rates, will_do, now)?;
        repertoire.with_recipe(&rung).filter(|&rung| rung != version)
    }

    fn settle_rung(&self, ladder: &mut Ladder, rung: usize, is_held: bool, now: Duration) {
        if let Some(recipe) = self.gallery.repertoire.recipe(rung) {
            ladder.settle(self.id, recipe, is_held, now);
        }
    }

    fn listed(&self) -> Option<&Object> {
        None
    }
}
