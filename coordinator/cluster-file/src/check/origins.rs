//! `[origin]`, or several `[[origin]]` told apart by host and prefix.

use std::cmp::Reverse;

use enroute_proto::Origin;
use http::{Uri, uri::Authority};
use rustls::pki_types::ServerName;

use crate::{
    error::Fault,
    syntax::{self, Text},
    units::Time,
};

pub(super) fn check(tables: &[syntax::Origin]) -> Result<Vec<Origin>, Fault> {
    if tables.is_empty() {
        return Err(Fault::missing("there is no [origin]; add one with the `url` of your server"));
    }
    let mut origins: Vec<Origin> = Vec::new();
    for table in tables {
        let origin = origin(table)?;
        if origins
            .iter()
            .any(|other| (&other.host, &other.prefix) == (&origin.host, &origin.prefix))
        {
            let message = "an earlier origin has the same `host` and `prefix`, so no request reaches this one";
            return Err(Fault::at(&table.url, message));
        }
        origins.push(origin);
    }
    origins.sort_by_key(|origin| (origin.host.is_empty(), Reverse(origin.prefix.len())));
    Ok(origins)
}

fn origin(table: &syntax::Origin) -> Result<Origin, Fault> {
    let host = table.host.as_ref().map(authority).transpose()?;
    let host_header = table.host_header.as_ref().map(authority).transpose()?;
    let prefix = match &table.prefix {
        None => "/".into(),
        Some(prefix) if prefix.get_ref().starts_with('/') => {
            enroute_proto::encode_target(prefix.get_ref())
        }
        Some(prefix) => return Err(Fault::at(prefix, "an origin's `prefix` begins with `/`")),
    };
    let url = url(&table.url)?;
    let tls_name = table.tls_name.as_ref().map(|name| tls_name(name, &url)).transpose()?;
    Ok(Origin {
        url,
        tls_name: tls_name.unwrap_or_default(),
        host: host.map(|host| host.host().to_lowercase()).unwrap_or_default(),
        prefix,
        default_ttl_ms: table.default_ttl.map(Time::whole_ms),
        host_header: host_header.map(|host| host.to_string()).unwrap_or_default(),
        ca_file: table.ca_file.clone().unwrap_or_default(),
    })
}

fn tls_name(name: &Text, url: &str) -> Result<String, Fault> {
    let text = name.get_ref();
    if !url.starts_with("https:") {
        return Err(Fault::at(
            name,
            "`tls_name` is for an origin whose `url` begins with https://",
        ));
    }
    match ServerName::try_from(text.as_str()) {
        Ok(_) => Ok(text.to_ascii_lowercase()),
        Err(_) => Err(Fault::at(
            name,
            format!("{text:?} is not a name like \"www.example.com\", without a port"),
        )),
    }
}

pub(super) fn authority(host: &Text) -> Result<Authority, Fault> {
    let parsed = host.get_ref().parse::<Authority>().ok();
    parsed
        .filter(|parsed| !parsed.as_str().contains(['@', '*']))
        .ok_or_else(|| Fault::at(host, format!("{:?} is not a host name", host.get_ref())))
}

/// An http or https URL, without its trailing slash.
pub(super) fn url(url: &Text) -> Result<String, Fault> {
    let text = url.get_ref().trim();
    let bad = |why: &str| {
        Fault::at(url, format!("this URL {why}; write it like \"http://127.0.0.1:9000\""))
    };
    let uri: Uri = text.parse().map_err(|_| bad("does not parse"))?;
    let scheme = uri.scheme_str().filter(|scheme| matches!(*scheme, "http" | "https"));
    let (Some(scheme), Some(authority)) = (scheme, uri.authority()) else {
        return Err(bad("begins with neither http:// nor https://"));
    };
    if authority.as_str().contains('@') || text.contains(['?', '#']) {
        return Err(bad("may hold no user, query or fragment"));
    }
    if authority.host().is_empty()
        || (authority.host() != authority.as_str() && authority.port().is_none())
    {
        return Err(bad("has no valid host and port"));
    }
    Ok(format!("{scheme}://{authority}{}", uri.path().trim_end_matches('/')))
}
