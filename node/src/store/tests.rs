//! What the store's tests share.

use bytes::Bytes;
use enroute_object::OriginId;
use enroute_placement::policy::PolicyKind;
use enroute_proto::NodeConfig;
use http::{StatusCode, header};

use super::*;
use crate::{
    rules::{Exchange, Time, judge},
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

pub(super) fn tagged(tags: &str) -> CachedCopy {
    let plain = copy(VersionId::ORIGINAL, 0, 1);
    let head = plain.head.clone().with_header("xkey".parse().unwrap(), tags.parse().unwrap());
    CachedCopy { head, ..CachedCopy::clone(&plain) }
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
    let hints = PolicyHints { requests: 1, derived_from: None };
    store.keep(&key(object).owned(), copy, hints, store.fences.now()).is_ok()
}
