//! `s`: the MD5 of the token, the path and the rest of the query, each as it was sent.

use subtle::{Choice, ConstantTimeEq};

use crate::dialect::{Dialect, Refusal, Request, Signatures, SigningKey};

/// Whether the request counts as signed. `rest` is its path after the dialect's prefix.
pub(super) fn check(dialect: &Dialect, request: &Request<'_>, rest: &str) -> Result<bool, Refusal> {
    match (&dialect.signatures, split(request.query)) {
        (Signatures::Trusted, offered) => Ok(offered.is_some() || !dialect.unsigned),
        (Signatures::Checked(keys), Some((offered, query))) => {
            // An SDK signs the path that it is given. URLs that moved here from imgix's own host
            // were signed before they had a prefix.
            let paths = [request.path, rest];
            let paths = &paths[..if rest == request.path { 1 } else { 2 }];
            let attempts = keys.iter().flat_map(|key| paths.iter().map(move |path| (key, path)));
            let matched = attempts.fold(Choice::from(0), |matched, (key, path)| {
                matched | sign(key, path, &query).as_bytes().ct_eq(offered.as_bytes())
            });
            if matched.into() {
                Ok(true)
            } else {
                Err(Refusal::new(403, "`s` is not the signature of this URL"))
            }
        }
        _ if dialect.unsigned => Ok(false),
        _ => Err(Refusal::new(403, "`s` is missing: this URL needs a signature")),
    }
}

/// By the dialect's first key.
pub(super) fn make(dialect: &Dialect, path: &str, query: &str) -> Option<String> {
    let Signatures::Checked(keys) = &dialect.signatures else { return None };
    Some(sign(keys.first()?, path, query))
}

/// The signature, and the query without it.
fn split(query: &str) -> Option<(&str, String)> {
    let mut pairs: Vec<_> = query.split('&').collect();
    let signature = pairs.remove(pairs.iter().rposition(|pair| pair.starts_with("s="))?);
    Some((&signature[2..], pairs.join("&")))
}

fn sign(key: &SigningKey, path: &str, query: &str) -> String {
    let mut hash = md5::Context::new();
    hash.consume(&key.0);
    hash.consume(path);
    if !query.is_empty() {
        hash.consume("?");
        hash.consume(query);
    }
    format!("{:x}", hash.finalize())
}
