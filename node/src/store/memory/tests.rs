use std::collections::{HashMap, HashSet};

use enroute_object::OriginId;
use enroute_placement::policy::PolicyKind;
use rand::{Rng, SeedableRng, rngs::StdRng};

use super::{blocks::BlockOwners, *};
use crate::{
    caching::Audience,
    selection::{PurgeIndex, TagHash, tests as drawn},
    settings::example,
    store::{Payload, Pin, Store, tests::*},
};

fn each_slot(store: &Store, mut visit: impl FnMut(slot::SlotId, &Slot)) {
    let table = &store.memory.table;
    for id in table.all_ids() {
        let slots = table.slots(id.hash()).unwrap();
        visit(id, slots.iter().find(|slot| slot.id(id.hash()) == id).unwrap());
    }
}

fn assert_the_accounts_balance(store: &Store) {
    let (mut bytes, mut copies, mut blocks) = ([0; 3], 0, BlockOwners::default());
    let mut index = PurgeIndex::default();
    let accounting = store.memory.accounting.lock();
    each_slot(store, |id, slot| {
        assert!(!slot.is_pinned() || accounting.pins.has_any(id.hash(), id.version));
        bytes[slot.retention as usize] += slot.weight();
        copies += 1;
        blocks.add(id.hash(), &slot.copy);
        assert_eq!(slot.weight(), slot::weight(slot.copy.key(), &slot.copy));
        index.insert(id, slot.copy.key().name(), slot.copy.head.tags().map(TagHash::of));
    });
    assert_eq!((&accounting.blocks, &accounting.index), (&blocks, &index));
    let usage = accounting.usage();
    assert_eq!([usage.opportunistic_bytes, usage.transit_bytes, usage.pinned_bytes], bytes);
    assert_eq!((accounting.policy.used(), usage.copies), (usage.opportunistic_bytes, copies));
    assert!(usage.used_bytes() <= accounting.settings().config.capacity_bytes);
}

#[test]
fn a_copy_in_transit_needs_no_room_and_evicts_nothing() {
    let store = Arc::new(Store::new(&settings(PolicyKind::Lru, 10_000), None));
    assert!(keep(&store, "/small", &copy(VersionId::ORIGINAL, 0, 5000)));
    let pin = Pin::new(&store, key("/large").owned(), VersionId::ORIGINAL, PinKind::InTransit);
    assert!(keep(&store, "/large", &copy(VersionId::ORIGINAL, 0, 50_000)));
    drop(pin);
    assert!(
        store.memory.copies(key("/small")).is_some()
            && store.memory.copies(key("/large")).is_none()
    );
}

#[tokio::test]
async fn whatever_happens_the_accounts_balance_and_each_clients_hit_is_counted_once() {
    for (seed, policy) in (0..8).zip(PolicyKind::ALL.into_iter().cycle()) {
        let mut random = StdRng::seed_from_u64(seed);
        let mut pick = |below: usize| random.random_range(0..below);
        let store = Arc::new(Store::new(&settings(policy, 60_000), None));
        let (versions, mut pins) = (example().versions, Vec::new());
        let mut hits: HashMap<String, u64> = HashMap::new();
        for _ in 0..600 {
            let (object, version, variant) =
                (format!("/{}", pick(12)), &versions.list()[pick(4)], pick(4));
            match pick(40) {
                0..16 => drop(keep(&store, &object, &copy(version.id, variant, pick(4) * 2500))),
                16..19 => {
                    pins.push(Pin::new(&store, key(&object).owned(), version.id, PinKind::Assigned))
                }
                19 => pins.push(Pin::new(
                    &store,
                    key(&object).owned(),
                    version.id,
                    PinKind::InTransit,
                )),
                20..23 if !pins.is_empty() => drop(pins.swap_remove(pick(pins.len()))),
                23 => drop(store.purge(vec![Selector::Prefix(object)]).await.unwrap()),
                24 => store.reconfigure(&settings(policy, 10_000 * pick(9) as u64)),
                25 => store.reconfigure(&settings(PolicyKind::ALL[pick(4)], 60_000)),
                _ => {
                    let Some(copies) = store.memory.copies(key(&object)) else { continue };
                    let Some(slot) = copies.find(version, &request(variant)) else { continue };
                    copies.count_hit(slot, Audience::Peer);
                    copies.count_hit(slot, Audience::Client);
                    *hits.entry(object).or_default() += 1;
                }
            }
            assert_the_accounts_balance(&store);
        }
        let total = |report: enroute_proto::ObjectReport| {
            (report.object, report.versions.iter().map(|version| version.requests).sum())
        };
        assert!(!hits.is_empty());
        assert_eq!(store.take_demand().map(total).collect::<HashMap<_, _>>(), hits);
    }
}

#[test]
fn a_copy_is_the_same_wherever_it_has_moved() {
    for length in [0, 100, 5000, 100_000] {
        let store = Store::new(&settings(PolicyKind::Lru, 1 << 20), None);
        let original = copy(VersionId::ORIGINAL, 1, length);
        assert!(keep(&store, "/a", &original));
        let starts = || {
            let mut starts = Vec::new();
            each_slot(&store, |_, slot| starts.extend(slot.copy.starts()));
            starts
        };
        for start in starts() {
            store.memory.accounting.lock().move_block(start);
            assert!(!starts().contains(&start), "{length}");
            assert_the_accounts_balance(&store);
        }
        let version = &example().versions.original().clone();
        let found = |variant| {
            Some(store.memory.copies(key("/a"))?.find(version, &request(variant))?.copy.share())
        };
        let moved = found(1).unwrap();
        assert!(found(2).is_none() && moved.head == original.head);
        assert!(matches!(&moved.payload, Payload::Memory(body) if body.bytes() == bytes(length)));

        store.memory.forget(key("/a"), &copy(VersionId::ORIGINAL, 2, length));
        assert!(found(1).is_some());
        store.memory.forget(key("/a"), &original);
        assert!(found(1).is_none());
    }
}

#[test]
fn the_table_shrinks_when_large_copies_take_the_place_of_many_small_ones() {
    let store = Store::new(&settings(PolicyKind::Lru, 12 << 20), None);
    let tiny = copy(VersionId::ORIGINAL, 0, 1);
    assert!((0..12_000).all(|n| keep(&store, &format!("/{n}"), &tiny)));
    let before = store.memory.table.capacity();
    assert!(keep(&store, "/large", &copy(VersionId::ORIGINAL, 0, 11 << 20)));
    assert!(store.memory.table.capacity() < before / 4);
    assert!(store.memory.copies(key("/11999")).is_some());
    assert_the_accounts_balance(&store);
}

#[test]
fn the_index_and_rows_that_stay_vacant_take_room_from_the_policy() {
    let store = Store::new(&settings(PolicyKind::Lru, 32 << 20), None);
    let tiny = copy(VersionId::ORIGINAL, 0, 0);
    assert!((0..32_768).all(|n| keep(&store, &format!("/{n}"), &tiny)));
    let copies = store.memory.usage().copies;
    assert!((copies * 1024 + (copies - 4096) * 128).abs_diff(32 << 20) <= 1024 + 128, "{copies}");
    // Over 7,000 go, which is less than the quarter at which tables shrink.
    assert!(keep(&store, "/large", &copy(VersionId::ORIGINAL, 0, 7 << 20)));
    assert!((28 << 20..29 << 20).contains(&store.memory.usage().used_bytes()));
    assert_the_accounts_balance(&store);
}

#[test]
fn a_large_plan_takes_room_from_the_policy_and_gives_it_back() {
    let store = Arc::new(Store::new(&settings(PolicyKind::Lru, 2 << 20), None));
    let add = |n| assert!(keep(&store, &format!("/{n}"), &copy(VersionId::ORIGINAL, 0, 99_000)));
    let fill = || (0..30).for_each(add);
    let pin = |n| {
        Pin::new(
            &store,
            key(&format!("/planned/{n}")).owned(),
            VersionId::ORIGINAL,
            PinKind::Assigned,
        )
    };
    fill();
    let mut pins: Vec<_> = (0..16_000).map(pin).collect();
    assert_eq!(store.memory.usage().copies, 20);
    pins.extend((16_000..19_000).map(pin));
    // 2,616 pins beyond the free ones take 1.17 MB of the 2.1.
    assert_eq!(store.memory.usage().copies, 9);
    drop(pins);
    fill();
    assert_eq!(store.memory.usage().copies, 20);
    assert_the_accounts_balance(&store);
}

#[test]
fn what_is_lent_to_an_arriving_body_is_there_for_it_when_it_is_whole() {
    let store = Store::new(&settings(PolicyKind::Lru, 160_000), None);
    for n in 0..160 {
        assert!(keep(&store, &format!("/{n}"), &copy(VersionId::ORIGINAL, 0, 0)));
    }
    assert!(store.memory.usage().used_bytes() > 158_000);
    let all = store.memory.arriving.take(store.memory.settings().limits.filling_bytes, u64::MAX);
    store.memory.evict_ahead();
    assert!((148_000..=150_000).contains(&store.memory.usage().used_bytes()));
    drop(all);
    assert!(keep(&store, "/large", &copy(VersionId::ORIGINAL, 0, 155_000)));
    assert_the_accounts_balance(&store);
}

#[test]
fn a_pin_holds_a_copy_through_a_flood_until_the_last_one_goes() {
    let store = Arc::new(Store::new(&settings(PolicyKind::Lru, 20_000), None));
    let original = || copy(VersionId::ORIGINAL, 0, 5000);
    let survives_a_flood = || {
        (0..10).for_each(|n| assert!(keep(&store, &format!("/{n}"), &original())));
        store.memory.copies(key("/a")).is_some()
    };
    let mut pins = vec![
        Pin::new(&store, key("/a").owned(), VersionId::ORIGINAL, PinKind::Assigned),
        Pin::new(&store, key("/a").owned(), VersionId::ORIGINAL, PinKind::Assigned),
    ];
    keep(&store, "/a", &original());
    pins.pop();
    assert!(survives_a_flood());
    pins.pop();
    assert!(store.memory.copies(key("/a")).is_some() && !survives_a_flood());
}

#[tokio::test]
async fn a_purge_removes_and_counts_just_what_its_selectors_select() {
    for (seed, policy) in (0..).zip(PolicyKind::ALL) {
        let random = &mut StdRng::seed_from_u64(seed);
        let store = Arc::new(Store::new(&settings(policy, 100_000), None));
        let (versions, mut pins, mut total) = (example().versions, Vec::new(), 0);
        for _ in 0..1500 {
            let key = Key::new(OriginId(random.random_range(0..2)), drawn::name(random).into());
            let version = versions.list()[random.random_range(0..2)].id;
            match random.random_range(0..40) {
                0 => store.reconfigure(&settings(policy, random.random_range(0..200_000))),
                1 => store.reconfigure(&settings(PolicyKind::ALL[seed as usize / 2], 100_000)),
                2 => pins.push(Pin::new(&store, key, version, PinKind::Assigned)),
                3 => pins.truncate(3),
                4 => {
                    let mut starts = Vec::new();
                    each_slot(&store, |_, slot| starts.extend(slot.copy.starts()));
                    starts
                        .into_iter()
                        .for_each(|at| _ = store.memory.accounting.lock().move_block(at));
                }
                5..9 => {
                    // Without pins, so that no removal evicts another copy.
                    pins.clear();
                    let selectors = Vec::from_iter((0..3).map(|_| drawn::selector(random)));
                    let (mut counts, mut left) = (vec![0; 3], HashSet::new());
                    each_slot(&store, |id, Slot { copy, .. }| {
                        let has_tag = |tag: &str| copy.head.has_tag(tag);
                        match selectors.iter().position(|it| it.selects(copy.key().name(), has_tag))
                        {
                            Some(at) => counts[at] += 1,
                            None => _ = left.insert((id.object, id.version)),
                        }
                    });
                    assert_eq!(store.purge(selectors).await.unwrap(), counts);
                    each_slot(&store, |id, _| assert!(left.remove(&(id.object, id.version))));
                    assert!(left.is_empty());
                    total += counts.iter().sum::<u64>();
                }
                _ => {
                    // Few lengths, so that many copies refresh a held one, with other tags.
                    let plain =
                        copy(version, random.random_range(0..2), random.random_range(0..2) * 3000);
                    let copy = with_tags(&plain, &drawn::tags(random));
                    let _ = store.keep(&key, &copy, PolicyHints::default(), store.fences.now());
                }
            }
            assert_the_accounts_balance(&store);
        }
        assert!(total > 300, "{total}");
    }
}

#[test]
fn a_purge_visits_no_copy_that_it_does_not_remove() {
    let store = Store::new(&settings(PolicyKind::Lru, 8 << 20), None);
    for n in 0..1000 {
        let copy = tagged(&format!("all {n}")).into();
        assert!(
            keep(&store, &format!("/{n}/a?b"), &copy) && keep(&store, &format!("/p?{n}"), &copy)
        );
    }
    let visits = |selector| {
        drawn::VISITS.set(0);
        (store.memory.sweep(&[selector]).len(), drawn::VISITS.get())
    };
    for (selector, count) in [
        (Selector::Literal("/1/%61?b".into()), 0),
        (Selector::exact("/p"), 0),
        (Selector::path("/1/"), 0),
        (Selector::prefix("/1/b"), 0),
        (Selector::Tag("none".into()), 0),
        (Selector::Tag("7".into()), 2),
        (Selector::prefix("/99"), 11),
        (Selector::path("/p"), 999),
        (Selector::All, 988),
    ] {
        assert_eq!(visits(selector), (count, count));
    }
}

#[test]
fn a_copy_pays_for_its_tags() {
    let store = Store::new(&settings(PolicyKind::Lru, 1 << 20), None);
    let copy = tagged(&Vec::from_iter((0..5000).map(|n| n.to_string())).join(" ")).into();
    assert!((0..20).all(|n| keep(&store, &format!("/{n}"), &copy)));
    // By their heads alone, all twenty would fit.
    assert_eq!(store.memory.usage().copies, 3);
    assert_eq!(store.memory.sweep(&[Selector::Tag("4999".into())]).len(), 3);
    assert_the_accounts_balance(&store);
}
