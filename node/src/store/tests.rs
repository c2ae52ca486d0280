//! Both tiers together, and what the store's other tests share.

use bytes::Bytes;
use enroute_object::OriginId;
use enroute_placement::policy::PolicyKind;
use enroute_proto::NodeConfig;
use http::{StatusCode, header};

use super::*;
use crate::{
    caching::{Exchange, Time, judge},
    settings::example,
};

pub(super) fn settings(policy: PolicyKind, capacity_bytes: u64) -> Arc<Settings> {
    let config = NodeConfig { policy: policy.name().into(), capacity_bytes, ..example().config };
    Arc::new(Settings::new(config).unwrap())
}

/// At the origin of the example settings.
pub(super) fn key(name: &str) -> KeyRef<'_> {
    KeyRef::new(OriginId::new("", ""), name)
}

pub(super) fn with_tags(plain: &CachedCopy, tags: &str) -> CachedCopy {
    let head = plain.head.clone().with_header("xkey".parse().unwrap(), tags.parse().unwrap());
    CachedCopy { head, ..plain.clone() }
}

pub(super) fn tagged(tags: &str) -> CachedCopy {
    with_tags(&copy(VersionId::ORIGINAL, 0, 1), tags)
}

pub(super) fn request(variant: usize) -> HeaderMap {
    HeaderMap::from_iter([(header::ACCEPT, variant.into())])
}

pub(super) fn bytes(length: usize) -> Bytes {
    let mut bytes: Vec<u8> = (0..=250).collect::<Vec<_>>().repeat(length / 251 + 1);
    bytes.truncate(length);
    bytes.into()
}

pub(super) fn copy(version: VersionId, variant: usize, length: usize) -> Arc<CachedCopy> {
    let fields = [(header::CACHE_CONTROL, "max-age=3600"), (header::VARY, "accept")];
    let response = fields.into_iter().map(|(name, text)| (name, text.parse().unwrap())).collect();
    let exchange = Exchange::at(Time::now());
    let head = judge(&request(variant), StatusCode::OK, &response, exchange, None).stored;
    let payload = Payload::Memory(bytes(length).into());
    Arc::new(CachedCopy::new(version, head, payload, 10.0))
}

pub(super) fn keep(store: &Store, object: &str, copy: &Arc<CachedCopy>) -> bool {
    let hints = PolicyHints::answering(1);
    store.keep(&key(object).owned(), copy, hints, store.fences.now()).is_ok()
}

fn with_disk(dir: &tempfile::TempDir, settings: &Arc<Settings>) -> Arc<Store> {
    let disk = Disk::open(dir.path(), 1 << 20, PolicyKind::Lru).unwrap();
    Arc::new(Store::new(settings, Some(disk)))
}

#[tokio::test]
async fn a_copy_counts_once_whichever_tiers_and_selectors_have_it() {
    let dir = tempfile::tempdir().unwrap();
    let store = with_disk(&dir, &settings(PolicyKind::Lru, 50_000));
    let (original, small) = (VersionId::ORIGINAL, example().versions.list()[3].id);
    for (version, variant) in [(original, 0), (original, 1), (small, 0)] {
        assert!(keep(&store, "/a/both", &copy(version, variant, 10)));
    }
    assert!(!keep(&store, "/a/on-disk", &copy(original, 0, 60_000)));
    let (hints, begun) = (PolicyHints::default(), store.fences.now());
    store.memory.insert(key("/a/in-memory"), &tagged("t"), hints, begun).unwrap();
    let elsewhere = Key::new(OriginId(1), "/a/both".into());
    store.keep(&elsewhere, &copy(original, 0, 10), hints, begun).unwrap();

    let selectors = [
        Selector::path("/typo"),
        Selector::path("/a/%62oth"),
        Selector::prefix("/a/"),
        Selector::All,
    ];
    assert_eq!(store.purge(selectors.into()).await.unwrap(), [0, 4, 2, 0]);
    assert_eq!((store.memory.usage().copies, store.disk.as_ref().unwrap().used()), (0, 0));
}

/// The example's origin, with another before it for `/shop/`.
fn with_shop_at(url: &str) -> Arc<Settings> {
    let mut config = example().config;
    let shop =
        enroute_proto::Origin { url: url.into(), prefix: "/shop/".into(), ..Default::default() };
    config.origins.insert(0, shop);
    Arc::new(Settings::new(config).unwrap())
}

#[test]
fn a_change_of_origin_frees_its_memory_and_its_pins_on_disk_and_leaves_the_others() {
    let (dir, settings) = (tempfile::tempdir().unwrap(), with_shop_at("http://old"));
    let (store, original) = (with_disk(&dir, &settings), VersionId::ORIGINAL);
    let keys = ["/shop/a", "/blog/a"].map(|name| settings.key_of(name).unwrap());
    let _pins = keys.map(|key| Pin::new(&store, key.owned(), original, PinKind::Assigned));
    let (hints, begun) = (PolicyHints::default(), store.fences.now());
    for key in keys {
        store.keep(&key.owned(), &copy(original, 0, 1), hints, begun).unwrap();
    }

    store.reconfigure(&with_shop_at("http://new"));
    assert_eq!(keys.map(|key| store.memory.copies(key).is_some()), [false, true]);
    assert_eq!(keys.map(|key| store.fences.may_have_overtaken(begun, key)), [true, false]);
    assert!((0..20).all(|n| keep(&store, &format!("/{n}"), &copy(original, 0, 100_000))));
    assert_eq!(keys.map(|key| store.is_on_disk(key, original)), [false, true]);
}

#[test]
fn what_a_former_origin_sends_late_is_not_the_new_origins() {
    let (dir, old) = (tempfile::tempdir().unwrap(), with_shop_at("http://old"));
    let (store, new) = (with_disk(&dir, &old), with_shop_at("http://new"));
    store.reconfigure(&new);
    let keys = [old, new].map(|settings| settings.key_of("/shop/a").unwrap());
    store.keep(&keys[0].owned(), &tagged(""), PolicyHints::default(), store.fences.now()).unwrap();
    assert_eq!(keys.map(|key| store.memory.copies(key).is_some()), [true, false]);
    assert_eq!(keys.map(|key| store.is_on_disk(key, VersionId::ORIGINAL)), [true, false]);
}
