mod recipes;

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::*;

const NOW: Duration = Duration::ZERO;

fn copy(object: u64, version: usize) -> CopyId {
    CopyId { object, version }
}

/// One request that took 100 ms upstream.
fn offer(transcode: &Transcode, copy: CopyId, size: u64) -> Offer<'_> {
    Offer {
        copy,
        size,
        requests: 1,
        upstream_ms: 100.0,
        derived_from: None,
        yields: VersionSet::ALL,
        transcode,
    }
}

/// Offers a copy on a ladder where each step costs 1 ms.
fn admit(policy: &mut dyn Policy, copy: CopyId, size: u64, requests: u32) -> Admission {
    policy.admit(&Offer { requests, ..offer(&Transcode::ladder(1.0), copy, size) }, NOW)
}

fn evicting<const N: usize>(copies: [CopyId; N]) -> Admission {
    Admission::Admitted { evicted: copies.to_vec() }
}

fn every_policy(capacity: u64) -> impl Iterator<Item = Box<dyn Policy>> {
    let live = PolicyKind::ALL.map(|kind| kind.build(capacity));
    live.into_iter().chain([Baseline::Greedy, Baseline::Mpr].map(|kind| kind.build(capacity)))
}

#[test]
fn every_policy_accounts_for_exactly_what_its_owner_holds() {
    let ladder = Transcode::ladder(3.0);
    let listed = every_policy(2_000).map(|policy| (policy, 1));
    let with_ids = PolicyKind::ALL.map(|kind| (kind.build_for_recipes(2_000), usize::MAX / 5));
    for (mut policy, step_between_ids) in listed.chain(with_ids) {
        let versions = [0, 1, 2, 3].map(|at| at * step_between_ids);
        let mut rng = StdRng::seed_from_u64(1);
        let (mut held, mut capacity, mut evictions) = (BTreeMap::new(), 2_000, 0);
        for step in 0..20_000 {
            let now = Duration::from_secs(step);
            let object = rng.random_range(0..8) * rng.random_range(0..8);
            let at = rng.random_range(0..4);
            let id = copy(object, versions[at]);
            let (sources, yields) = versions.split_at(at);
            let kin = Kin { sources, yields, decode_ms: 2.0, encode_ms: 1.0, ..Kin::default() };
            let offer = Offer {
                requests: rng.random_range(0..3),
                upstream_ms: rng.random_range(0.0..50.0),
                derived_from: sources.last().copied().filter(|_| rng.random()),
                ..offer(&ladder, id, rng.random_range(0..400))
            };
            let mut evicted = Vec::new();
            match rng.random_range(0..100) {
                0..40 => policy.hit(id, rng.random_range(0..5), now),
                40..45 => {
                    policy.pin_with(&offer, &kin, now);
                    held.remove(&id);
                }
                45..50 => {
                    policy.remove(id);
                    held.remove(&id);
                }
                50 => {
                    capacity = rng.random_range(0..3_000);
                    evicted = policy.resize(capacity);
                }
                _ => {
                    held.remove(&id);
                    if let Admission::Admitted { evicted: copies } =
                        policy.admit_with(&offer, &kin, now)
                    {
                        assert!(!copies.contains(&id));
                        held.insert(id, offer.size);
                        evicted = copies;
                    }
                }
            }
            for copy in evicted {
                assert!(held.remove(&copy).is_some(), "{copy:?} was pinned or absent");
                evictions += 1;
            }
            assert_eq!(policy.used(), held.values().sum::<u64>());
            assert!(policy.used() <= capacity);
            assert_eq!(policy.keeps(id), held.contains_key(&id));
        }
        assert!(evictions > 100);
    }
}

#[test]
fn shrinking_changes_no_decision() {
    for (mut plain, mut shrunk) in every_policy(2_000).zip(every_policy(2_000)) {
        let mut rng = StdRng::seed_from_u64(1);
        for step in 0..3_000 {
            let id = copy(rng.random_range(0..20) * rng.random_range(0..20), 0);
            let size = rng.random_range(1..if step / 500 % 2 == 0 { 40 } else { 400 });
            if plain.keeps(id) {
                plain.hit(id, 1, NOW);
                shrunk.hit(id, 1, NOW);
            } else {
                assert_eq!(admit(&mut *plain, id, size, 1), admit(&mut *shrunk, id, size, 1));
            }
            if step % 50 == 0 {
                shrunk.shrink_to_fit();
            }
        }
    }
}

#[test]
fn every_policy_uses_free_room_and_refuses_what_cannot_fit() {
    for mut policy in every_policy(100) {
        assert_eq!(admit(&mut *policy, copy(1, 0), 60, 1), evicting([]));
        assert_eq!(admit(&mut *policy, copy(2, 0), 40, 0), evicting([]));
        assert_eq!(admit(&mut *policy, copy(3, 0), 101, 1_000), Admission::Refused);
    }
}

#[test]
fn policies_are_chosen_by_name() {
    for kind in PolicyKind::ALL {
        assert_eq!(kind.to_string().to_uppercase().parse::<PolicyKind>().unwrap(), kind);
    }
    assert_eq!(PolicyKind::default(), PolicyKind::Resp);
    let error = "lfu".parse::<PolicyKind>().unwrap_err().to_string();
    assert_eq!(error, r#"unknown policy "lfu"; the policies are resp, lru, s3fifo, gdsf"#);
}

#[test]
fn lru_evicts_what_was_used_longest_ago() {
    let mut lru = PolicyKind::Lru.build(30);
    for object in 1..=3 {
        assert_eq!(admit(&mut *lru, copy(object, 0), 10, 1), evicting([]));
    }
    lru.hit(copy(1, 0), 1, NOW);
    assert_eq!(admit(&mut *lru, copy(4, 0), 20, 1), evicting([copy(2, 0), copy(3, 0)]));
}

#[test]
fn a_scan_does_not_displace_what_is_popular() {
    for kind in [PolicyKind::Resp, PolicyKind::S3Fifo, PolicyKind::Gdsf] {
        let mut policy = kind.build(1_000);
        assert_eq!(admit(&mut *policy, copy(0, 0), 10, 1), evicting([]));
        policy.hit(copy(0, 0), 50, NOW);
        for object in 1..1_000 {
            if let Admission::Admitted { evicted } = admit(&mut *policy, copy(object, 0), 10, 1) {
                assert!(!evicted.contains(&copy(0, 0)), "{kind}");
            }
        }
    }
}

#[test]
fn resp_exchanges_only_for_less_total_profit_and_remembers_refusals() {
    let mut resp = PolicyKind::Resp.build(100);
    assert_eq!(admit(&mut *resp, copy(1, 0), 40, 3), evicting([]));
    assert_eq!(admit(&mut *resp, copy(2, 0), 40, 4), evicting([]));
    assert_eq!(admit(&mut *resp, copy(3, 0), 90, 6), Admission::Refused);
    assert_eq!(resp.used(), 80);
    assert_eq!(admit(&mut *resp, copy(3, 0), 90, 2), evicting([copy(1, 0), copy(2, 0)]));
}

#[test]
fn resp_counts_free_room_toward_what_it_needs() {
    let mut resp = PolicyKind::Resp.build(100);
    assert_eq!(admit(&mut *resp, copy(1, 0), 20, 1), evicting([]));
    assert_eq!(admit(&mut *resp, copy(2, 0), 20, 50), evicting([]));
    assert_eq!(admit(&mut *resp, copy(3, 0), 70, 5), evicting([copy(1, 0)]));
}

#[test]
fn resp_values_a_copy_by_what_the_others_cannot_do() {
    // Version 2 is asked for most, but a pinned source makes it in 1 ms.
    let mut resp = PolicyKind::Resp.build(20);
    resp.pin(&offer(&Transcode::ladder(1.0), copy(1, 1), 500), NOW);
    assert_eq!(admit(&mut *resp, copy(1, 2), 10, 20), evicting([]));
    assert_eq!(admit(&mut *resp, copy(2, 2), 10, 1), evicting([]));
    assert_eq!(admit(&mut *resp, copy(3, 2), 10, 2), evicting([copy(1, 2)]));
}

#[test]
fn an_object_that_was_offered_with_the_common_costs_follows_them() {
    // Once deriving takes as long as fetching, a source no longer makes version 2 worthless.
    for (common, poorest) in [(1.0, copy(2, 2)), (2.0, copy(1, 2))] {
        let mut resp = PolicyKind::Resp.build(20);
        resp.set_common_costs(&Transcode::ladder(common));
        resp.pin(&offer(&Transcode::ladder(1.0), copy(1, 1), 500), NOW);
        assert_eq!(admit(&mut *resp, copy(1, 2), 10, 20), evicting([]));
        assert_eq!(admit(&mut *resp, copy(2, 2), 10, 1), evicting([]));
        resp.set_common_costs(&Transcode::ladder(100.0));
        resp.hit(copy(1, 2), 1, NOW);
        assert_eq!(admit(&mut *resp, copy(3, 2), 10, 2), evicting([poorest]));
    }
}

#[test]
fn resp_counts_on_a_source_only_for_what_it_yields() {
    let (mut resp, ladder) = (PolicyKind::Resp.build(20), Transcode::ladder(1.0));
    resp.pin(&Offer { yields: VersionSet::EMPTY.with(3), ..offer(&ladder, copy(1, 1), 500) }, NOW);
    assert_eq!(admit(&mut *resp, copy(1, 2), 10, 20), evicting([]));
    assert_eq!(admit(&mut *resp, copy(2, 2), 10, 1), evicting([]));
    assert_eq!(admit(&mut *resp, copy(3, 2), 10, 2), evicting([copy(2, 2)]));
}

#[test]
fn resp_does_not_add_up_the_profits_of_one_objects_copies() {
    // Each copy is worth little beside the other, but the pair is worth 20 requests.
    let mut resp = PolicyKind::Resp.build(20);
    assert_eq!(admit(&mut *resp, copy(1, 2), 10, 20), evicting([]));
    assert_eq!(admit(&mut *resp, copy(1, 1), 10, 0), evicting([]));
    assert_eq!(admit(&mut *resp, copy(2, 0), 20, 5), Admission::Refused);
    assert_eq!(resp.used(), 20);
}

#[test]
fn resp_lets_old_popularity_fade() {
    let ladder = Transcode::ladder(1.0);
    let mut resp = PolicyKind::Resp.build(10);
    assert_eq!(admit(&mut *resp, copy(1, 0), 10, 100), evicting([]));
    assert_eq!(admit(&mut *resp, copy(2, 0), 10, 1), Admission::Refused);
    let a_month_on = Duration::from_secs(30 * 24 * 3600);
    assert_eq!(resp.admit(&offer(&ladder, copy(3, 0), 10), a_month_on), evicting([copy(1, 0)]));
}

#[test]
fn resp_learns_whether_counts_or_recency_foretell_more() {
    // With `bursts`, half of the requests repeat one of the last fifty.
    let hits = |kind: PolicyKind, bursts: bool| {
        let (mut policy, mut rng) = (kind.build(100), StdRng::seed_from_u64(1));
        let (mut asked, mut hits) = (vec![0; 50], 0.0);
        for _ in 0..30_000 {
            let object = match bursts && rng.random() {
                true => asked[asked.len() - rng.random_range(1..=50)],
                false => 20_000f64.powf(rng.random()) as u64,
            };
            asked.push(object);
            if policy.keeps(copy(object, 0)) {
                policy.hit(copy(object, 0), 1, NOW);
                hits += 1.0;
            } else {
                let _admission = admit(&mut *policy, copy(object, 0), 1, 1);
            }
        }
        hits
    };
    assert!(hits(PolicyKind::Resp, false) > 1.25 * hits(PolicyKind::Lru, false));
    assert!(hits(PolicyKind::Resp, true) > hits(PolicyKind::Lru, true));
}

#[test]
fn asking_ahead_changes_nothing_that_is_kept_and_makes_a_popular_copy_wanted() {
    for kind in [PolicyKind::Resp, PolicyKind::Gdsf] {
        let (mut policy, ladder) = (kind.build(1000), Transcode::ladder(1.0));
        (0..10).for_each(|n| drop(admit(&mut *policy, copy(n, 0), 100, 2)));
        let large = offer(&ladder, copy(10, 0), 500);
        let refusals = (0..100).take_while(|_| !policy.wants(&large, NOW)).count();
        assert!((1..100).contains(&refusals), "{kind}: {refusals}");
        assert!(policy.used() == 1000 && (0..10).all(|n| policy.keeps(copy(n, 0))), "{kind}");
        assert!(!policy.keeps(large.copy));
        assert_ne!(policy.admit(&large, NOW), Admission::Refused, "{kind}");
    }
}
