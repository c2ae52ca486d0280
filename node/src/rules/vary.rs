//! Which requests a stored response is meant for (RFC 9111 §4.1).

use http::{HeaderMap, HeaderName, HeaderValue, header};
use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64;

use super::{
    Stored,
    syntax::{append_member, members, split_once},
};

type Key = SmallVec<[u8; 128]>;

/// The request fields that `Vary` names, and their values in the request that was answered. Most
/// responses have none.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Variant(pub(super) Option<Box<Selection>>);

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Selection {
    pub(super) names: Box<[HeaderName]>,
    /// The values themselves, since a client could make a hash collide.
    pub(super) key: Box<[u8]>,
}

impl Variant {
    /// `None` if no later request can match: `Vary` has `*`, or something that is no field name.
    pub(super) fn of(request: &HeaderMap, response: &HeaderMap) -> Option<Self> {
        let name = |member| HeaderName::from_bytes(member).ok().filter(|name| name != "*");
        let mut names = members(response, &header::VARY).map(name).collect::<Option<Vec<_>>>()?;
        if names.is_empty() {
            return Some(Self(None));
        }
        names.sort_by(|a, b| a.as_str().cmp(b.as_str()));
        names.dedup();
        let key = key(&names, request).as_slice().into();
        Some(Self(Some(Box::new(Selection { names: names.into(), key }))))
    }

    pub(super) fn weight(&self) -> usize {
        self.0.as_ref().map_or(0, |s| size_of::<Selection>() + size_of_val(&*s.names) + s.key.len())
    }
}

impl Stored {
    pub(crate) fn matches(&self, request: &HeaderMap) -> bool {
        self.variant.0.as_ref().is_none_or(|own| *key(&own.names, request) == *own.key)
    }

    /// The same for responses that answer the same requests; 0 without `Vary`.
    pub(crate) fn variant(&self) -> u64 {
        self.variant.0.as_ref().map_or(0, |own| xxh3_64(&own.key))
    }
}

/// The named fields, spelled so that values with the same meaning are the same bytes.
fn key(names: &[HeaderName], request: &HeaderMap) -> Key {
    let mut key = Key::new();
    for name in names {
        key.extend_from_slice(name.as_ref());
        // An empty field is not an absent one.
        key.extend(request.contains_key(name).then_some(b':'));
        let mut values: SmallVec<[&[u8]; 8]> = members(request, name).collect();
        // Languages stay in order: many origins take the first, whatever the weights say.
        let unordered = matches!(*name, header::ACCEPT_ENCODING | header::ACCEPT_CHARSET);
        if unordered {
            values.sort_unstable_by(|a, b| folded(a).cmp(folded(b)));
        }
        for value in values {
            if unordered || name == header::ACCEPT_LANGUAGE {
                key.extend(folded(value));
            } else {
                key.extend_from_slice(value);
            }
            key.push(b',');
        }
        key.push(b'\n');
    }
    key
}

fn folded(value: &[u8]) -> impl Iterator<Item = u8> {
    value.iter().filter(|byte| !byte.is_ascii_whitespace()).map(u8::to_ascii_lowercase)
}

/// Whether `Accept` names WebP with a weight above zero. Wildcards do not count: browsers that
/// cannot show WebP send them too.
pub(crate) fn accepts_webp(request: &HeaderMap) -> bool {
    let refuses = |parameter: &[u8]| match split_once(parameter.trim_ascii(), b'=') {
        (b"q" | b"Q", Some(weight)) => weight.iter().all(|digit| b"0.".contains(digit)),
        _ => false,
    };
    members(request, &header::ACCEPT).any(|member| {
        let mut parts = member.split(|&byte| byte == b';');
        parts.next().is_some_and(|kind| kind.trim_ascii().eq_ignore_ascii_case(b"image/webp"))
            && !parts.any(refuses)
    })
}

/// Tells the caches downstream that `Accept` chose this response's format.
pub(crate) fn vary_on_accept(response: &mut HeaderMap) {
    if !members(response, &header::VARY).any(|name| name.eq_ignore_ascii_case(b"accept")) {
        append_member(response, header::VARY, &HeaderValue::from_static("Accept"));
    }
}
