//! Policies whose versions have any ids.

use enroute_object::{Encoding, Lineage, Original, Recipe, Size};

use super::*;

const NO_MATRIX: Transcode = Transcode::ladder(f64::INFINITY);

/// Offers a copy that is no source, and has none.
fn admit_lone(policy: &mut dyn Policy, copy: CopyId, size: u64, requests: u32) -> Admission {
    let matrix = NO_MATRIX;
    let offer = Offer { requests, yields: VersionSet::EMPTY, ..offer(&matrix, copy, size) };
    policy.admit_with(&offer, &Kin::default(), NOW)
}

fn of_width(width: u32) -> Recipe {
    Recipe::of_width(width, Encoding::Jpeg, 80)
}

#[test]
fn resp_counts_on_a_source_for_the_held_versions_that_it_yields() {
    let (source, made) = (copy(1, 1 << 20), copy(1, 7 << 20));
    for (is_related, poorest) in [(true, made), (false, copy(2, 0))] {
        for source_comes_first in [true, false] {
            let (mut resp, matrix) = (PolicyKind::Resp.build_for_recipes(20), NO_MATRIX);
            let related = |other: CopyId| Vec::from_iter(is_related.then_some(other.version));
            let (sources, yields) = (related(source), related(made));
            let pin = |resp: &mut dyn Policy| {
                let kin = Kin { yields: &yields, decode_ms: 1.0, ..Kin::default() };
                resp.pin_with(&offer(&matrix, source, 500), &kin, NOW);
            };
            if source_comes_first {
                pin(&mut *resp);
            }
            let popular = Offer { requests: 20, ..offer(&matrix, made, 10) };
            let kin = Kin { sources: &sources, ..Kin::default() };
            assert_eq!(resp.admit_with(&popular, &kin, NOW), evicting([]));
            if !source_comes_first {
                pin(&mut *resp);
            }
            assert_eq!(admit_lone(&mut *resp, copy(2, 0), 10, 1), evicting([]));
            assert_eq!(admit_lone(&mut *resp, copy(3, 0), 10, 2), evicting([poorest]));
        }
    }
}

#[test]
fn recipes_that_each_come_once_make_a_source_wanted_if_it_can_yield_them() {
    let original = Lineage::of_original(Original::new(Size::new(3000, 2000), Encoding::Jpeg));
    for (width, is_wanted) in [(2048, true), (512, false)] {
        let (mut resp, matrix) = (PolicyKind::Resp.build_for_recipes(100), NO_MATRIX);
        assert_eq!(admit_lone(&mut *resp, copy(1, 0), 100, 10), evicting([]));
        for width in 400..440 {
            let recipe = of_width(width);
            let kin = Kin { recipe: Some(&recipe), ..Kin::default() };
            let once = offer(&matrix, copy(2, width as usize), 50);
            assert_eq!(resp.admit_with(&once, &kin, NOW), Admission::Refused);
        }
        let lineage = original.then(&of_width(width)).unwrap();
        let kin = Kin { lineage: Some(&lineage), decode_ms: 5.0, ..Kin::default() };
        let unasked = Offer { requests: 0, ..offer(&matrix, copy(2, 9), 100) };
        assert_eq!(resp.wants_with(&unasked, &kin, NOW), is_wanted, "{width}");
        assert!(resp.keeps(copy(1, 0)) && !resp.keeps(unasked.copy));
    }
}

#[test]
fn a_flood_of_recipes_leaves_an_object_few_copies_and_room_for_a_popular_one() {
    let mut resp = PolicyKind::Resp.build_for_recipes(1 << 30);
    assert_eq!(admit_lone(&mut *resp, copy(1, 0), 10, 500), evicting([]));
    let source = copy(1, 9_000);
    assert_eq!(admit_lone(&mut *resp, source, 10, 0), evicting([]));
    for version in 1..3_000 {
        let _admission = admit_lone(&mut *resp, copy(1, version), 10, 1);
        assert!(resp.used() <= 10 * MOST_COPIES as u64);
    }
    assert!(resp.keeps(copy(1, 0)) && resp.keeps(source));
    assert_ne!(admit_lone(&mut *resp, copy(1, 5_000), 10, 5), Admission::Refused);
    assert_eq!(resp.used(), 10 * MOST_COPIES as u64);
}

#[test]
fn more_pins_than_an_object_has_room_for_do_no_harm() {
    let (mut resp, matrix) = (PolicyKind::Resp.build_for_recipes(100), NO_MATRIX);
    (0..300).for_each(|version| resp.pin(&offer(&matrix, copy(1, version), 10), NOW));
    assert_eq!(admit_lone(&mut *resp, copy(1, 300), 10, 1), Admission::Refused);
    (0..300).for_each(|version| resp.remove(copy(1, version)));
    assert_eq!(admit_lone(&mut *resp, copy(1, 300), 10, 1), evicting([]));
}

#[test]
fn refusals_are_remembered_for_each_recipe() {
    for kind in [PolicyKind::Resp, PolicyKind::Gdsf] {
        let mut policy = kind.build_for_recipes(10);
        assert_eq!(admit_lone(&mut *policy, copy(1, 0), 10, 8), evicting([]));
        assert_eq!(admit_lone(&mut *policy, copy(2, 1 << 20), 10, 5), Admission::Refused);
        assert_eq!(admit_lone(&mut *policy, copy(2, 2 << 20), 10, 5), Admission::Refused);
        assert_eq!(admit_lone(&mut *policy, copy(2, 1 << 20), 10, 5), evicting([copy(1, 0)]));
    }
}
