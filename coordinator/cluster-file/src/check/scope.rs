//! The `host` and `prefix` that confine a version or a dialect.

use enroute_proto::encode_target;

use super::origins;
use crate::{error::Fault, syntax::Text};

/// Of each. Both are part of a scoped version's name, which travels in headers.
const LONGEST: usize = 128;

/// Empty for any.
pub(super) fn host(host: Option<&Text>) -> Result<String, Fault> {
    let Some(host) = host else { return Ok(String::new()) };
    let name =
        origins::authority(host).ok().map(|it| it.host().trim_end_matches('.').to_lowercase());
    name.filter(|name| (1..=LONGEST).contains(&name.len()) && !name.contains(['=', ',']))
        .ok_or_else(|| {
            Fault::at(
                host,
                "`host` is a name like \"shop.example.com\", with no scheme, path or `*`",
            )
        })
}

/// Empty for any.
pub(super) fn prefix(prefix: Option<&Text>) -> Result<String, Fault> {
    let Some(prefix) = prefix else { return Ok(String::new()) };
    let path = encode_target(prefix.get_ref());
    if !path.starts_with('/') || path.contains(['?', '=', '*', ',']) || path.len() > LONGEST {
        let rule =
            format!("`prefix` begins with `/`, has at most {LONGEST} bytes, and none of ? = * ,");
        return Err(Fault::at(prefix, rule));
    }
    Ok(if path == "/" { String::new() } else { path })
}
