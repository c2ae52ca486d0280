//! Stored fields, kept as the bytes that HTTP/1.1 sends, so that a hit formats none of them.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Response, header};

use super::{Audience, derived::REVISION, forwarding::is_cluster_header};

/// Field lines, each `name: value` and CRLF, with the name in lower case.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Lines(Bytes);

impl Lines {
    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub(super) fn without(&self, unwanted: impl Fn(&str) -> bool) -> Self {
        let mut kept = Vec::with_capacity(self.0.len());
        for (name, value) in split(&self.0).filter(|(name, _)| !unwanted(name)) {
            push_line(&mut kept, name, value);
        }
        Self(kept.into())
    }

    fn append_to(&self, headers: &mut HeaderMap) {
        for (name, value) in split(&self.0) {
            if let (Ok(name), Some(value)) = (HeaderName::try_from(name), self.share(value)) {
                headers.append(name, value);
            }
        }
    }

    fn share(&self, value: &[u8]) -> Option<HeaderValue> {
        HeaderValue::from_maybe_shared(self.0.slice_ref(value)).ok()
    }
}

/// Moves the stored [`Lines`] that ride in a response's extensions into its header map.
pub(crate) fn expand<B>(response: &mut Response<B>) {
    if let Some(lines) = response.extensions_mut().remove::<Lines>() {
        lines.append_to(response.headers_mut());
    }
}

/// Appends one line of an HTTP/1.1 head.
pub(crate) fn push_line(head: &mut Vec<u8>, name: &str, value: &[u8]) {
    head.extend_from_slice(name.as_bytes());
    head.extend_from_slice(b": ");
    head.extend_from_slice(value);
    head.extend_from_slice(b"\r\n");
}

fn split(lines: &[u8]) -> impl Iterator<Item = (&str, &[u8])> {
    lines.split(|&byte| byte == b'\n').filter_map(|line| {
        let (name, rest) = line.split_at(line.iter().position(|&byte| byte == b':')?);
        Some((str::from_utf8(name).ok()?, rest.strip_prefix(b": ")?.strip_suffix(b"\r")?))
    })
}

/// A stored response's fields, in one allocation that shares nothing with a connection's buffer.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Fields {
    lines: Lines,
    /// The cluster's own fields come last, so that a client gets the bytes before this offset.
    public: u32,
    /// See [`Stored::has_names`](super::Stored::has_names).
    pub(super) has_names: bool,
}

impl Fields {
    pub(super) fn new<'a>(fields: impl Iterator<Item = (&'a HeaderName, &'a HeaderValue)>) -> Self {
        let (mut public, mut cluster) = (Vec::with_capacity(512), Vec::new());
        let (mut has_url, mut has_file_name, mut is_derived) = (false, false, false);
        for (name, value) in fields {
            has_url |= matches!(*name, header::LOCATION | header::CONTENT_LOCATION);
            has_file_name |= name == header::CONTENT_DISPOSITION;
            is_derived |= name == REVISION;
            let lines = if is_cluster_header(name) { &mut cluster } else { &mut public };
            push_line(lines, name.as_str(), value.as_bytes());
        }
        let has_names = has_url || (has_file_name && is_derived);
        Self {
            public: public.len() as u32,
            has_names,
            lines: Lines([public, cluster].concat().into()),
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&str, &[u8])> {
        split(&self.lines.0)
    }

    pub(super) fn seen_by(&self, audience: Audience) -> Lines {
        match audience {
            Audience::Client => Lines(self.lines.0.slice(..self.public as usize)),
            Audience::Peer => self.lines.clone(),
        }
    }

    pub(super) fn to_map(&self) -> HeaderMap {
        let mut headers = HeaderMap::with_capacity(16);
        self.lines.append_to(&mut headers);
        headers
    }

    pub(super) fn first(&self, name: &HeaderName) -> Option<HeaderValue> {
        let (public, cluster) = self.lines.0.split_at(self.public as usize);
        let mut lines = split(if is_cluster_header(name) { cluster } else { public });
        self.lines.share(lines.find(|(own, _)| *own == name.as_str())?.1)
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.lines.0
    }

    /// The same fields, in a copy of [`Self::as_bytes`].
    pub(super) fn moved_to(&self, bytes: Bytes) -> Self {
        Self { lines: Lines(bytes), ..*self }
    }
}
