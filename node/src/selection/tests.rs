//! Both structures are held against [`Selector::selects`]. The tiers' tests draw the same cases.

use std::cell::Cell;

use enroute_object::Selector;
use http::{HeaderMap, StatusCode};
use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::*;
use crate::caching::{Exchange, Stored, Time, judge};

thread_local! {
    /// How often this thread has held a stored copy against a selector.
    pub(crate) static VISITS: Cell<usize> = const { Cell::new(0) };
}

/// Short, and of few pieces, so that names are often spellings or prefixes of one another.
pub(crate) fn name(random: &mut StdRng) -> String {
    let pieces = ["a", "a", "%61", "/", "%2F", "?", "?", "%3f", "é", "%c3%a9", "%", "+", "%20"];
    let length = random.random_range(0..4);
    (0..length).fold("/".into(), |name, _| name + *pieces.choose(random).unwrap())
}

/// One line of `xkey`, which may have a tag twice or none at all.
pub(crate) fn tags(random: &mut StdRng) -> String {
    Vec::from_iter((0..random.random_range(0..4)).map(|_| tag(random))).join(" ")
}

fn tag(random: &mut StdRng) -> String {
    // Like a name, which a tag must not be taken for.
    format!("/{}", "a".repeat(random.random_range(0..12)))
}

pub(crate) fn selector(random: &mut StdRng) -> Selector {
    match random.random_range(0..51) {
        0..10 => Selector::Literal(name(random)),
        10..20 => Selector::exact(&name(random)),
        20..30 => Selector::path(&name(random)),
        30..40 => Selector::prefix(&(name(random) + ["a", "?", "%C3"].choose(random).unwrap())),
        40..50 => Selector::Tag(tag(random)),
        _ => Selector::All,
    }
}

fn head(tags: &str) -> Stored {
    let response = HeaderMap::from_iter([("xkey".parse().unwrap(), tags.parse().unwrap())]);
    judge(&HeaderMap::new(), StatusCode::OK, &response, Exchange::at(Time::now()), None).stored
}

#[test]
fn the_index_offers_just_the_copies_that_a_selector_selects() {
    let random = &mut StdRng::seed_from_u64(1);
    let (mut index, mut copies) = (PurgeIndex::default(), Vec::new());
    for id in 0..3000_u32 {
        let (own, head) = (name(random), head(&tags(random)));
        index.insert(id, &own, head.tags().map(TagHash::of));
        copies.push((id, own, head));
        if copies.len() > 150 {
            let (id, own, head) = copies.remove(random.random_range(0..copies.len()));
            index.remove(id, &own, head.tags().map(TagHash::of));
        }
        let selector = selector(random);
        let mut offered = Vec::from_iter(index.candidates(&selector));
        offered.sort_unstable();
        let selected =
            copies.iter().filter(|(_, own, head)| selector.selects(own, |tag| head.has_tag(tag)));
        assert_eq!(offered, Vec::from_iter(selected.map(|(id, ..)| *id)), "{selector:?}");
    }
}

#[test]
fn the_map_finds_just_the_selectors_that_select_a_copy() {
    let random = &mut StdRng::seed_from_u64(2);
    let (mut map, mut selectors) = (SelectorMap::<u32>::default(), Vec::new());
    let mut covered = 0;
    for _ in 0..10_000 {
        let new = selector(random);
        map.update(&new, |count| *count += 1);
        selectors.push(new);
        if selectors.len() > 20 {
            map.update(&selectors.remove(0), |count| *count -= 1);
        }
        let (name, head) = (name(random), head(&tags(random)));
        let known = selectors.iter().any(|it| it.selects(&name, |tag| head.has_tag(tag)));
        let unknown = selectors.iter().any(|it| it.selects(&name, |_| true));
        let found = [Tags::Of(&head), Tags::Unknown].map(|it| map.covers(&name, it, |&n| n > 0));
        assert_eq!(found, [known, unknown], "{name} under {selectors:?}");
        covered += usize::from(known);
    }
    assert!((2000..8000).contains(&covered), "{covered}");
    selectors.iter().for_each(|selector| map.update(selector, |count| *count -= 1));
    assert!(map.is_empty() && map.bytes() == 0);
}

#[test]
fn a_shorter_prefix_is_found_behind_longer_ones_that_fail_the_test() {
    let mut map = SelectorMap::default();
    for (prefix, value) in [("/a", 2), ("/a/a", 9), ("/a/b", 1), ("/a/b/a", 9), ("/a/b/c", 1)] {
        map.update(&Selector::prefix(prefix), |own| *own = value);
    }
    let covers = |least| map.covers("/a/b/c", Tags::Unknown, |&value: &u8| value >= least);
    assert!(covers(2) && !covers(3));
}
