//! How a request's target names an object.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

/// What browsers escape in both a path and a query, besides all that is not ASCII.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>');

/// The name of the version that the origin publishes.
pub const ORIGINAL: &str = "original";

/// The object that `target`, a path with its query, names at an origin configured for `host`
/// (empty for any host).
///
/// The parameters that pick a version are taken out: `as`, and `w` with a whole number where
/// `width_parameter` is on. All else stays as it was sent.
pub fn object_name<'a>(host: &str, target: &'a str, width_parameter: bool) -> Cow<'a, str> {
    let target = without_version(target, width_parameter);
    if host.is_empty() { target } else { Cow::Owned(format!("{host}{target}")) }
}

/// A path as a person types it, as a browser would send it. Escapes already there stay.
pub fn encode_target(typed: &str) -> String {
    utf8_percent_encode(typed, ESCAPED).to_string()
}

fn without_version(target: &str, width_parameter: bool) -> Cow<'_, str> {
    let Some((path, query)) = target.split_once('?') else {
        return Cow::Borrowed(target);
    };
    let picks_version = |pair: &str| match pair.split_once('=') {
        Some(("as", _)) => true,
        Some(("w", width)) => {
            width_parameter && !width.is_empty() && width.bytes().all(|b| b.is_ascii_digit())
        }
        Some(_) => false,
        None => pair == "as",
    };
    if !query.split('&').any(picks_version) {
        return Cow::Borrowed(target);
    }
    let rest: Vec<&str> = query.split('&').filter(|pair| !picks_version(pair)).collect();
    if rest.is_empty() {
        Cow::Borrowed(path)
    } else {
        Cow::Owned(format!("{path}?{}", rest.join("&")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_version_parameters_leave_the_name() {
        for (target, widths, name) in [
            ("/a.jpg", false, "/a.jpg"),
            ("/a.jpg?", false, "/a.jpg?"),
            ("/a.jpg?as=small", false, "/a.jpg"),
            ("/a%2F.jpg?b=%41&as=small&&alias=1", false, "/a%2F.jpg?b=%41&&alias=1"),
            ("/a.jpg?w=500", false, "/a.jpg?w=500"),
            ("/a.jpg?w=500&v=2", true, "/a.jpg?v=2"),
            ("/a.jpg?w=wide", true, "/a.jpg?w=wide"),
        ] {
            assert_eq!(object_name("", target, widths), name);
        }
    }

    #[test]
    fn a_typed_path_is_escaped_once() {
        assert_eq!(encode_target("/café 1%20.jpg?a=b"), "/caf%C3%A9%201%20.jpg?a=b");
    }

    #[test]
    fn an_origins_host_comes_first() {
        assert_eq!(object_name("img.test", "/a.jpg?as=thumb", false), "img.test/a.jpg");
    }
}
