//! Which versions may be derived from a copy: by listed `sources`, or by the lineage rule.

use enroute_object::{Encoding, Findings, Lineage, Recipe};
use enroute_placement::model::hides_artefacts;

use super::{Provenance, lineage_of};
use crate::{
    caching::Stored,
    settings::{Version, VersionId, Versions},
};

/// All that these rules need to know of a copy.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Facts {
    pub(crate) version: VersionId,
    /// `None` for the origin's own bytes.
    pub(crate) provenance: Option<Provenance>,
    /// `None` as well for a copy that was made under a configuration without recipes.
    pub(crate) lineage: Option<Lineage>,
}

impl Facts {
    pub(crate) fn new(version: VersionId, provenance: Option<Provenance>, head: &Stored) -> Self {
        Self { version, provenance, lineage: provenance.and_then(|_| lineage_of(head)) }
    }

    /// For a copy of which only the version is known. It may turn out to be worse.
    pub(crate) fn at_best(version: VersionId) -> Self {
        Self { version, provenance: None, lineage: None }
    }

    /// With what other copies of its revision have found in the original.
    pub(crate) fn with(mut self, lent: Findings, wanted: &Version) -> Self {
        let trim = wanted.trim();
        self.lineage.iter_mut().for_each(|own| own.findings = own.findings.with(lent, trim));
        self
    }

    /// Its lineage, if that starts at the original and not at a version that the origin makes.
    pub(crate) fn lineage_from_original(&self) -> Option<Lineage> {
        self.lineage.filter(|_| self.provenance.is_some_and(|it| it.is_of_original()))
    }

    /// Whether `wanted` may be derived from it; with `as_source`, into a [good](Self::is_good_source) one.
    pub(crate) fn can_make(&self, wanted: &Version, versions: &Versions, as_source: bool) -> bool {
        let Some(recipe) = wanted.recipe.as_ref().filter(|_| wanted.id != self.version) else {
            return false;
        };
        let is_listed = wanted.listed_sources().contains(&self.version);
        let Some(provenance) = self.provenance else { return is_listed };
        let yields = || match provenance.animated {
            true => passes_animations(recipe),
            false => self.lineage.is_some_and(|lineage| lineage.can_yield(recipe)),
        };
        let can_make = if wanted.follows_lineage() {
            provenance.is_of_original() && yields()
        } else {
            versions.with_id(self.version).filter(|_| is_listed).is_some_and(|own| {
                Provenance::is_allowed(self.provenance, own)
                    && provenance.is_source()
                    && if recipe.is_plain_width() {
                        is_wide_enough(provenance, own, wanted)
                    } else {
                        yields()
                    }
            })
        };
        can_make && (!as_source || self.then(wanted, recipe).is_good_source(wanted, versions))
    }

    fn then(&self, wanted: &Version, recipe: &Recipe) -> Self {
        let older =
            |it: Provenance| Provenance { generation: it.generation.saturating_add(1), ..it };
        let lineage = self.lineage.and_then(|lineage| lineage.then(recipe).ok());
        Self { version: wanted.id, provenance: self.provenance.map(older), lineage }
    }

    /// Whether this copy of `version` yields all that a plan expects of one.
    pub(crate) fn is_good_source(&self, version: &Version, versions: &Versions) -> bool {
        let Some(provenance) = self.provenance else { return true };
        let by_lineage =
            versions.uses_recipes && provenance.is_of_original() && !provenance.animated;
        let known = self.lineage.zip(version.recipe.as_ref());
        (provenance.is_source() || !versions.is_listed_source(version.id))
            && (!by_lineage
                || known
                    .is_some_and(|(own, recipe)| is_as_planned(own, recipe, versions.needs_focus)))
    }
}

/// A source that is too narrow even at its full width was listed on purpose, and is never refused.
fn is_wide_enough(copy: Provenance, own: &Version, wanted: &Version) -> bool {
    copy.generation == 0
        || hides_artefacts(copy.width, wanted.width())
        || !hides_artefacts(own.width(), wanted.width())
}

/// Whether an animation answers for `recipe` as it is.
fn passes_animations(recipe: &Recipe) -> bool {
    recipe.only_scales() && !matches!(recipe.encoding, Encoding::Json | Encoding::Blurhash)
}

/// A plan takes each copy to be made from the original, and to know the focus.
fn is_as_planned(own: Lineage, recipe: &Recipe, needs_focus: bool) -> bool {
    let Some(planned) = Lineage::predict(recipe, &own.original) else { return true };
    !(own.plain && planned.is_source())
        || (own.is_source()
            && (own.quality.is_none() || planned.quality.is_some())
            && (own.findings.focus.is_some() || !needs_focus))
}

#[cfg(test)]
mod tests {
    use enroute_object::{Original, Point, Size};

    use super::*;
    use crate::settings::{example, example_with_recipes};

    fn provenance(version: VersionId, generation: u8, width: u32) -> Option<Provenance> {
        let (root, animated, is_per_request) = (Size::new(width, 100), false, false);
        Some(Provenance {
            version,
            generation,
            width,
            root,
            original_bytes: 1,
            animated,
            is_per_request,
        })
    }

    #[test]
    fn a_lossy_listed_source_is_twice_as_wide_and_at_most_two_steps_old() {
        let versions = example().versions;
        let (large, medium) = (&versions.list()[1], &versions.list()[2]);
        for (generation, width, as_source, allowed) in [
            (1, 1280, true, true),
            (2, 1280, false, true),
            (2, 1280, true, false),
            (3, 1280, false, false),
            (1, 1279, false, false),
            (0, 700, true, true),
        ] {
            let provenance = provenance(large.id, generation, width);
            let facts = Facts { provenance, ..Facts::at_best(large.id) };
            assert_eq!(facts.can_make(medium, &versions, as_source), allowed, "{facts:?}");
        }
    }

    #[test]
    fn an_assigned_copy_is_made_only_from_what_leaves_it_as_good_as_planned() {
        let versions = example_with_recipes().versions;
        let made = |steps: &[&str], focus| {
            let mut lineage =
                Lineage::of_original(Original::new(Size::new(8000, 8000), Encoding::Jpeg));
            lineage.findings.focus = focus;
            let lineage =
                steps.iter().fold(lineage, |it, step| it.then(&step.parse().unwrap()).unwrap());
            let provenance = provenance(VersionId(1), lineage.steps, lineage.size.width);
            Facts { version: VersionId(1), provenance, lineage: Some(lineage) }
        };
        let focus = Some(Point::CENTRE);
        for (source, wanted, as_source) in [
            (made(&["w=4000"], focus), "w=500", true),
            (made(&["w=4000"], None), "w=500", false),
            (
                made(&["w=4000"], None)
                    .with(made(&[], focus).lineage.unwrap().findings, versions.original()),
                "w=500",
                true,
            ),
            (made(&["w=4000", "w=2000"], focus), "w=500", false),
            (made(&["w=4000"], focus), "w=500,f=png", false),
            // Nothing is derived from these anyway.
            (made(&["w=4000", "w=2000"], None), "w=500,blur=3", true),
        ] {
            let wanted = versions.called(wanted).unwrap();
            assert!(source.can_make(&wanted, &versions, false), "{source:?}");
            assert_eq!(
                source.can_make(&wanted, &versions, true),
                as_source,
                "{source:?} {wanted:?}"
            );
        }
        let released = Facts { lineage: None, ..made(&["w=4000"], None) };
        assert!(!released.can_make(&versions.called("small").unwrap(), &versions, false));
    }
}
