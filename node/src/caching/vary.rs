//! Which requests a stored response is meant for (RFC 9111 §4.1).

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, header};
use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64;

use super::{
    Stored, coding,
    sample::suits_origin,
    syntax::{append_member, list, members, split_once},
};

type Key = SmallVec<[u8; 128]>;

/// A line for each request field that `Vary` names, with its values in the request that was
/// answered: the values themselves, since a client could make a hash collide. Mostly empty.
/// A last line may come from [`coding`].
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Variant(pub(super) Bytes);

impl Variant {
    /// `None` if no later request can match: `Vary` has `*`, or something that is no field name.
    pub(super) fn of(request: &HeaderMap, response: &HeaderMap) -> Option<Self> {
        let name = |member| HeaderName::from_bytes(member).ok().filter(|name| name != "*");
        let mut names = members(response, &header::VARY).map(name).collect::<Option<Vec<_>>>()?;
        names.sort_by(|a, b| a.as_str().cmp(b.as_str()));
        names.dedup();
        let coding = coding::line_name(response);
        let names = names.iter().map(HeaderName::as_str).chain(coding.as_deref());
        Some(Self(Bytes::copy_from_slice(&key(names, request))))
    }

    /// The first release stored no line for a coding. Its copies go to clients that accept theirs.
    pub(super) fn with_coding_of(self, response: &HeaderMap) -> Self {
        match coding::line_name(response).filter(|_| !coding::has_line(&self.0)) {
            Some(name) => Self([&self.0[..], &coding::accepting_line(&name)].concat().into()),
            None => self,
        }
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        let lines = self.0.split(|&byte| byte == b'\n').filter(|line| !line.is_empty());
        lines.filter_map(|line| str::from_utf8(split_once(line, b':').0).ok())
    }
}

impl Stored {
    pub(crate) fn matches(&self, request: &HeaderMap) -> bool {
        (self.variant.0.is_empty() || *key(self.variant.names(), request) == *self.variant.0)
            && suits_origin(self, request)
    }

    /// The request fields that choose it, in lower case and in order.
    pub(crate) fn varies_on(&self) -> impl Iterator<Item = &str> {
        self.variant.names()
    }

    /// Whether `Accept-Encoding` decides who gets it, though its `Vary` does not say so.
    pub(crate) fn varies_on_coding(&self) -> bool {
        coding::has_line(&self.variant.0)
    }

    /// Whether it is in gzip that its clients do not accept, and may be decoded for them.
    pub(crate) fn must_be_decoded(&self) -> bool {
        coding::is_unasked_gzip(&self.variant.0) && self.allows_transform()
    }

    /// The same for responses that answer the same requests; 0 without `Vary`.
    pub(crate) fn variant(&self) -> u64 {
        if self.variant.0.is_empty() { 0 } else { xxh3_64(&self.variant.0) }
    }
}

/// The [`Stored::variant`] of the response to `request`, given its [`Stored::varies_on`].
pub(crate) fn variant_for<'a>(names: impl Iterator<Item = &'a str>, request: &HeaderMap) -> u64 {
    let key = key(names, request);
    if key.is_empty() { 0 } else { xxh3_64(&key) }
}

/// The named fields, spelled so that values with the same meaning are the same bytes.
fn key<'a>(names: impl Iterator<Item = &'a str>, request: &HeaderMap) -> Key {
    let mut key = Key::new();
    for name in names {
        key.extend_from_slice(name.as_bytes());
        if let Some(value) = coding::line_value(name, request) {
            key.extend_from_slice(value);
            continue;
        }
        // An empty field is not an absent one.
        key.extend(request.contains_key(name).then_some(b':'));
        let lines = request.get_all(name).into_iter();
        let mut values: SmallVec<[&[u8]; 8]> =
            lines.flat_map(|line| list(line.as_bytes())).collect();
        // Languages stay in order: many origins take the first, whatever the weights say.
        let unordered = matches!(name, "accept-encoding" | "accept-charset");
        if unordered {
            values.sort_unstable_by(|a, b| folded(a).cmp(folded(b)));
        }
        for value in values {
            if unordered || name == "accept-language" {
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
    members(request, &header::ACCEPT).any(|member| {
        let mut parts = member.split(|&byte| byte == b';');
        parts.next().is_some_and(|kind| kind.trim_ascii().eq_ignore_ascii_case(b"image/webp"))
            && !parts.any(coding::is_zero_weight)
    })
}

/// Tells the caches downstream that this field of the request had a say in the response.
pub(crate) fn vary_on(response: &mut HeaderMap, field: &'static str) {
    if !members(response, &header::VARY).any(|name| name.eq_ignore_ascii_case(field.as_bytes())) {
        append_member(response, header::VARY, &HeaderValue::from_static(field));
    }
}
