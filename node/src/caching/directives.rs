//! What a response tells caches: `Cache-Control` (RFC 9111 §5.2.2), or `CDN-Cache-Control` in its
//! place (RFC 9213).

use http::{HeaderMap, HeaderName, header::CACHE_CONTROL};

use super::syntax::{list, members, seconds, split_once, unquoted};

pub(super) static CDN_CACHE_CONTROL: HeaderName = HeaderName::from_static("cdn-cache-control");

#[derive(Debug, Default)]
pub(super) struct Directives {
    /// They come from `CDN-Cache-Control`, which also sets `Expires` aside (RFC 9213 §2.2).
    pub(super) targeted: bool,
    pub(super) max_age: Option<u32>,
    pub(super) s_maxage: Option<u32>,
    pub(super) stale_while_revalidate: Option<u32>,
    pub(super) stale_if_error: Option<u32>,
    pub(super) no_store: bool,
    pub(super) no_cache: bool,
    pub(super) no_transform: bool,
    pub(super) private: bool,
    pub(super) public: bool,
    pub(super) must_revalidate: bool,
    pub(super) proxy_revalidate: bool,
    pub(super) must_understand: bool,
    pub(super) immutable: bool,
    /// The fields named by `private="..."` and `no-cache="..."`, which only their client may see.
    pub(super) private_fields: Vec<HeaderName>,
}

impl Directives {
    pub(super) fn of(response: &HeaderMap) -> Self {
        Self::targeted(response).unwrap_or_else(|| {
            let mut directives = Self::default();
            for member in members(response, &CACHE_CONTROL) {
                let (name, argument) = split_once(member, b'=');
                directives.add(name.trim_ascii(), argument.map(unquoted));
            }
            directives
        })
    }

    /// `None` if the field is absent, empty or not a structured dictionary (RFC 9213 §2.1).
    fn targeted(response: &HeaderMap) -> Option<Self> {
        let mut directives = Self::default();
        for member in members(response, &CDN_CACHE_CONTROL) {
            let (name, argument) = split_once(split_once(member, b';').0, b'=');
            let takes_seconds = directives.seconds_named(&name.to_ascii_lowercase()).is_some();
            if !is_key(name) || takes_seconds && argument.and_then(seconds).is_none() {
                return None;
            }
            directives.targeted = true;
            match argument {
                Some(b"?0") => {}
                Some(b"?1") => directives.add(name, None),
                _ => directives.add(name, argument.map(unquoted)),
            }
        }
        directives.targeted.then_some(directives)
    }

    fn add(&mut self, name: &[u8], argument: Option<&[u8]>) {
        let name = name.to_ascii_lowercase();
        if let Some(slot) = self.seconds_named(&name) {
            // The first of several counts, and one that cannot be read means stale (§4.2.1).
            slot.get_or_insert(argument.and_then(seconds).unwrap_or(0));
            return;
        }
        match name.as_slice() {
            b"no-store" => self.no_store = true,
            b"no-cache" => self.no_cache |= !self.add_private_fields(argument),
            b"private" => self.private |= !self.add_private_fields(argument),
            b"no-transform" => self.no_transform = true,
            b"public" => self.public = true,
            b"must-revalidate" => self.must_revalidate = true,
            b"proxy-revalidate" => self.proxy_revalidate = true,
            b"must-understand" => self.must_understand = true,
            b"immutable" => self.immutable = true,
            _ => {}
        }
    }

    fn seconds_named(&mut self, name: &[u8]) -> Option<&mut Option<u32>> {
        match name {
            b"max-age" => Some(&mut self.max_age),
            b"s-maxage" => Some(&mut self.s_maxage),
            b"stale-while-revalidate" => Some(&mut self.stale_while_revalidate),
            b"stale-if-error" => Some(&mut self.stale_if_error),
            _ => None,
        }
    }

    /// False if `argument` is no list of field names: the directive then covers the whole response.
    fn add_private_fields(&mut self, argument: Option<&[u8]>) -> bool {
        let names = list(argument.unwrap_or_default()).map(HeaderName::from_bytes);
        let names = names.collect::<Result<Vec<_>, _>>().unwrap_or_default();
        self.private_fields.extend_from_slice(&names);
        !names.is_empty()
    }

    /// Whether the response may be reused though its request had `Authorization` (RFC 9111 §3.5).
    pub(super) fn allow_authorized(&self) -> bool {
        self.public || self.must_revalidate || self.s_maxage.is_some()
    }
}

/// RFC 8941 §3.2, but in any letter case, so that `No-Store` is obeyed rather than skipped.
fn is_key(name: &[u8]) -> bool {
    name.first().is_some_and(|&first| first.is_ascii_alphabetic() || first == b'*')
        && name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"_-.*".contains(byte))
}
