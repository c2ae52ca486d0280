//! Plans and updates change no answer: the same seeded traffic goes to a cluster that has them and to
//! one that has not, in front of an origin with many habits.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicU8, Ordering::SeqCst},
    },
};

use enroute_test_support::{
    Answer, Cluster, Enroute, NodeSpec, Origin, Reply, Seen, enroute, photo,
};
use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use crate::{get_with, keep_at};

/// A response to a request, given the text of the object's revision.
type Habit = fn(&Seen, String) -> Reply;

const HABITS: [(&str, Habit); 13] = [
    ("/scheme", |seen, text| match &*seen.header("x-forwarded-proto") {
        "https" => Reply::cacheable(text),
        _ => lasting(301).header("location", "https://shop.test/scheme"),
    }),
    ("/cors", |seen, text| cors(seen, Reply::cacheable(text))),
    ("/cors.jpg", |seen, text| cors(seen, Reply::jpeg(photo(200, 100, text.len() as u8 * 30)))),
    ("/any-origin", |seen, text| match &*seen.header("origin") {
        "" => Reply::cacheable(text),
        _ => Reply::cacheable(text).header("access-control-allow-origin", "*"),
    }),
    ("/coded", |seen, text| {
        let reply = match seen.header("accept-encoding").split(", ").last() {
            Some("") | None => Reply::cacheable(text),
            Some(coding) => Reply::cacheable(text + coding).header("content-encoding", coding),
        };
        reply.header("vary", "Accept-Encoding")
    }),
    ("/language", |seen, text| Reply::cacheable(text + &seen.header("accept-language"))),
    ("/format", |seen, text| Reply::cacheable(text + &seen.header("accept"))),
    ("/hotlink", |seen, text| match seen.header("referer").starts_with("https://shop.test/") {
        true => Reply::cacheable(text),
        false => Reply::cacheable("a placeholder"),
    }),
    ("/no-robots", |seen, text| match seen.header("user-agent").starts_with("Mozilla") {
        true => Reply::cacheable(text),
        false => lasting(403),
    }),
    ("/signed", |seen, text| match &*seen.header("cookie") {
        "" => lasting(302).header("location", "/login"),
        _ => Reply::cacheable(text),
    }),
    ("/hidden", |seen, text| match &*seen.header("x-forwarded-for") {
        "" => lasting(404),
        _ => Reply::cacheable(text),
    }),
    ("/personal", |seen, text| {
        Reply::cacheable(text + &seen.header("cookie")).header("vary", "Cookie")
    }),
    ("/moved", |_, text| lasting(301).header("location", &format!("/{text}"))),
];
const NODES: [&str; 4] = ["top", "mid", "left", "right"];
const ROUNDS: usize = 3;
const REQUESTS_A_ROUND: usize = 120;

fn lasting(status: u16) -> Reply {
    Reply::new(status, "no").header("cache-control", "max-age=3600")
}

/// As S3 does it: not even `Vary` for a request without `Origin`.
fn cors(seen: &Seen, reply: Reply) -> Reply {
    match &*seen.header("origin") {
        "" => reply,
        origin => reply.header("access-control-allow-origin", origin).header("vary", "Origin"),
    }
}

/// Clients differ only where the origin says `Vary`. Otherwise the first would decide for the rest,
/// with a plan or without.
fn browser(random: &mut StdRng) -> [(&'static str, &'static str); 9] {
    let mut one_of = |values: &[&'static str]| *values.choose(random).unwrap();
    [
        ("host", "shop.test"),
        ("x-forwarded-proto", "https"),
        ("user-agent", "Mozilla/5.0"),
        ("accept", "image/avif,*/*"),
        ("accept-language", "fr"),
        ("accept-encoding", one_of(&["gzip", "gzip, br"])),
        ("origin", one_of(&["https://shop.test", "https://blog.test"])),
        ("referer", one_of(&["https://shop.test/", "https://shop.test/cart?id=1"])),
        ("cookie", one_of(&["user=ann", "user=bob"])),
    ]
}

/// All of an answer but the fields that say when and how it came.
fn content(answer: &Answer) -> String {
    let is_content =
        |name: &str| !["age", "date", "via", "cache-status", "x-request-id"].contains(&name);
    let names = answer.headers.keys().map(|name| name.as_str()).filter(|name| is_content(name));
    let fields: BTreeMap<_, _> = names.map(|name| (name, answer.header(name))).collect();
    format!("{} {fields:?} {:?}", answer.status, answer.body)
}

async fn start(enroute: Enroute, origin: &Origin, rules: &str) -> Cluster {
    let builder = Cluster::builder(enroute, origin).append(rules);
    let builder = builder.set("cache", "trusted_proxies", "[\"127.0.0.1\"]").chain(&NODES[..3]);
    builder.node(NodeSpec::new("right").under("mid")).start().await
}

/// For each habit whose answers differ, the first difference.
pub(crate) async fn changed_by_plans(
    enroute: Enroute,
    seed: u64,
) -> BTreeMap<&'static str, String> {
    let (origin, revision) = (Origin::start().await, Arc::new(AtomicU8::new(1)));
    for (path, habit) in HABITS {
        let revision = Arc::clone(&revision);
        origin.script(path, move |seen| habit(seen, "r".repeat(revision.load(SeqCst).into())));
    }
    // No client enters at `mid`. These two are also fetched before anybody has asked.
    let rules = ["/scheme", "/cors"].map(|path| keep_at(path, "original", &["mid"])).concat();
    let (plain, planned) =
        tokio::join!(start(enroute.clone(), &origin, ""), start(enroute, &origin, &rules));
    let (mut random, mut changed) = (StdRng::seed_from_u64(seed), BTreeMap::new());
    for round in 0..ROUNDS {
        planned.run(&["replan"]).await;
        for (path, _) in HABITS.iter().filter(|_| round > 0) {
            plain.ask(&["purge", path]).await;
            planned.run(&["update", path]).await;
        }
        for _ in 0..REQUESTS_A_ROUND {
            let (path, _) = *HABITS.choose(&mut random).unwrap();
            let is_thumb = path.ends_with(".jpg") && random.random();
            let target = [path, if is_thumb { "?as=thumb" } else { "" }].concat();
            let node = ["top", "left", "left", "right"].choose(&mut random).unwrap();
            let fields = browser(&mut random);
            let expected = content(&get_with(&plain, node, &target, &fields).await);
            let found = content(&get_with(&planned, node, &target, &fields).await);
            if found != expected {
                changed
                    .entry(path)
                    .or_insert(format!("round {round}: {found:.300}, not {expected:.300}"));
            }
        }
        revision.fetch_add(1, SeqCst);
    }
    let fills = origin.requests("*").into_iter().filter(|seen| seen.header("cookie").is_empty());
    assert!(fills.count() >= HABITS.len(), "plans and updates fetched hardly anything");
    changed
}

#[tokio::test]
async fn plans_and_updates_change_no_answer() {
    let seed = std::env::var("HABITS_SEED").map_or(1, |seed| seed.parse().unwrap());
    let changed = changed_by_plans(enroute!(), seed).await;
    assert!(changed.is_empty(), "{changed:#?}");
}
