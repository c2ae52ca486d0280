//! What a line may say, and the names that logs give it.

use std::borrow::Cow;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Field {
    Time,
    Path,
    Query,
    Version,
    Node,
    Client,
    Bytes,
    Method,
    Status,
    /// In a node's own log, `peer` marks another node's request.
    Listener,
    OriginalWidth,
    /// The site that was asked.
    Host,
}

pub(super) const FIELDS: usize = 12;

/// In lower case and without punctuation; of two in one log, the earlier is taken.
#[rustfmt::skip]
const NAMES: [(Field, &[&str]); FIELDS] = [
    (Field::Time, &[
        "time", "timestamp", "ts", "datetime", "timeiso8601", "timelocal", "msec", "eventtime",
        "edgestarttimestamp", "starttime", "startutc", "timeutc", "epoch", "unixtime", "seconds", "date", "t",
    ]),
    (Field::Path, &[
        "path", "requesturi", "url", "uri", "requesturl", "requestpath", "urlpath", "csuristem", "csuri",
        "clientrequesturi", "clientrequestpath", "request", "requestline", "object", "objectid", "key",
        "resource", "target", "file", "filename",
    ]),
    (Field::Query, &["query", "querystring", "csuriquery", "args"]),
    (Field::Version, &["version", "as", "rendition", "variant", "preset"]),
    (Field::Node, &[
        "node", "entrynode", "nodename", "edge", "entry", "pop", "xedgelocation", "edgelocation", "edgecolocode",
        "colo", "datacenter", "server",
    ]),
    (Field::Client, &[
        "client", "clientip", "remoteaddr", "remoteip", "remotehost", "clientaddr", "clienthost", "cip", "ip",
        "ipaddress", "clientid", "userid", "host", "user",
    ]),
    (Field::Bytes, &[
        "bytes", "size", "bodybytessent", "bytessent", "contentlength", "responsebytes", "responsesize",
        "sccontentlen", "scbytes", "edgeresponsebytes", "downstreamcontentsize", "objectsize", "filesize",
        "sizebytes", "bodybytes", "length",
    ]),
    (Field::Method, &["method", "requestmethod", "httpmethod", "csmethod", "clientrequestmethod", "verb"]),
    (Field::Status, &[
        "status", "statuscode", "response", "responsecode", "responsestatus", "httpstatus", "scstatus",
        "edgeresponsestatus", "downstreamstatus", "code",
    ]),
    (Field::Listener, &["listener"]),
    (Field::OriginalWidth, &["originalwidth", "sourcewidth", "originwidth"]),
    (Field::Host, &["httphost", "requesthost", "clientrequesthost", "xhostheader", "cshost", "vhost", "authority"]),
];

impl Field {
    /// The field that a column or key names, and how far down the list of its names that is.
    pub(super) fn named(name: &str) -> Option<(Self, usize)> {
        // "Size (bytes)" has a unit; "cs(Host)" has none.
        let name =
            name.split_once(" (").or(name.split_once(" [")).map_or(name, |(name, _unit)| name);
        let plain: String =
            name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect();
        NAMES.iter().find_map(|(field, names)| {
            Some((*field, names.iter().position(|&name| name == plain)?))
        })
    }
}

/// One line's values, as text.
#[derive(Debug, Default)]
pub(super) struct Fields<'a>([Option<Cow<'a, str>>; FIELDS]);

impl<'a> Fields<'a> {
    #[inline]
    pub(super) fn set(&mut self, field: Field, value: impl Into<Cow<'a, str>>) {
        self.0[field as usize] = Some(value.into());
    }

    /// The value, unless it is one of the ways to write that there is none.
    #[inline]
    pub(super) fn get(&self, field: Field) -> Option<&str> {
        let value = self.0[field as usize].as_deref()?;
        match value.as_bytes() {
            [first, _, _, _, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => {
                Some(value)
            }
            _ => Self::unless_none(value.trim()),
        }
    }

    fn unless_none(value: &str) -> Option<&str> {
        let none = ["", "-", "na", "n/a", "#n/a", "nan", "null"];
        (value.len() > 4 || !none.iter().any(|none| none.eq_ignore_ascii_case(value)))
            .then_some(value)
    }
}
