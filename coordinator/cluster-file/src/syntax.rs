//! The cluster file as it is written, with the place of each value that a later check may refuse.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, SeqAccess, Visitor, value},
};
use toml::Spanned;

use crate::units::{Bandwidth, Size, Time};

pub(crate) type Text = Spanned<String>;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct File {
    pub(crate) coordinator: Coordinator,
    #[serde(deserialize_with = "one_or_several")]
    pub(crate) origin: Vec<Origin>,
    pub(crate) planner: Planner,
    pub(crate) cache: Cache,
    pub(crate) limits: Limits,
    pub(crate) version: Vec<Version>,
    pub(crate) node: Vec<Node>,
    pub(crate) link: Vec<Link>,
    pub(crate) qos: Vec<Qos>,
    pub(crate) emulation: Emulation,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Coordinator {
    pub(crate) listen: Option<Text>,
    pub(crate) etcd: Vec<Text>,
    pub(crate) etcd_prefix: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Origin {
    pub(crate) url: Text,
    pub(crate) host: Option<Text>,
    pub(crate) prefix: Option<Text>,
    pub(crate) default_ttl: Option<Time>,
    pub(crate) host_header: Option<Text>,
    pub(crate) ca_file: Option<String>,
    pub(crate) tls_name: Option<Text>,
    pub(crate) estimate: Option<OriginEstimate>,
}

impl Origin {
    pub(crate) fn at(url: Text) -> Self {
        Self {
            url,
            host: None,
            prefix: None,
            default_ttl: None,
            host_header: None,
            ca_file: None,
            tls_name: None,
            estimate: None,
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
#[serde(expecting = r#"a table like { decode = "30ms" }"#)]
pub(crate) struct OriginEstimate {
    pub(crate) decode: Option<Time>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Planner {
    pub(crate) interval: Option<Spanned<Time>>,
    pub(crate) strategy: Option<Text>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Cache {
    pub(crate) policy: Option<Text>,
    pub(crate) width_parameter: bool,
    pub(crate) trusted_proxies: Vec<Text>,
    pub(crate) max_isolation: Option<Time>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Limits {
    pub(crate) pixels: Option<Spanned<u64>>,
    pub(crate) source_size: Option<Spanned<Size>>,
    pub(crate) object_size: Option<Spanned<Size>>,
    pub(crate) header_size: Option<Spanned<Size>>,
    pub(crate) connections: Option<Spanned<u64>>,
    pub(crate) header_timeout: Option<Spanned<Time>>,
    pub(crate) client_timeout: Option<Spanned<Time>>,
    pub(crate) connect_timeout: Option<Spanned<Time>>,
    pub(crate) origin_timeout: Option<Spanned<Time>>,
    pub(crate) peer_timeout: Option<Spanned<Time>>,
    pub(crate) drain_timeout: Option<Spanned<Time>>,
    pub(crate) transcode_workers: Option<Spanned<u64>>,
    pub(crate) transcode_queue: Option<Spanned<u64>>,
    pub(crate) transcode_memory: Option<Spanned<Size>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Version {
    pub(crate) name: Text,
    pub(crate) width: Option<Spanned<u32>>,
    #[serde(default)]
    pub(crate) format: Format,
    pub(crate) quality: Option<Spanned<u32>>,
    pub(crate) sources: Option<Vec<Text>>,
    pub(crate) origin_path: Option<Text>,
    #[serde(default)]
    pub(crate) estimate: VersionEstimate,
}

#[derive(Clone, Copy, Default, Deserialize, PartialEq)]
#[serde(try_from = "String")]
pub(crate) enum Format {
    #[default]
    Source,
    Jpeg,
    Png,
    Webp,
    Auto,
}

impl TryFrom<String> for Format {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        match name.to_ascii_lowercase().as_str() {
            "source" => Ok(Self::Source),
            "jpeg" | "jpg" => Ok(Self::Jpeg),
            "png" => Ok(Self::Png),
            "webp" => Ok(Self::Webp),
            "auto" => Ok(Self::Auto),
            _ => Err(format!(
                "unknown format `{}`; expected one of source, jpeg, png, webp, auto",
                name.escape_debug()
            )),
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[serde(expecting = r#"a table like { size = 0.3 }"#)]
pub(crate) struct VersionEstimate {
    pub(crate) size: Option<Spanned<f64>>,
    pub(crate) decode: Option<Time>,
    pub(crate) encode: Option<Time>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Node {
    pub(crate) name: Text,
    pub(crate) parent: Option<Text>,
    pub(crate) listen: Option<Text>,
    pub(crate) peer: Option<Text>,
    pub(crate) peer_listen: Option<Text>,
    pub(crate) capacity: Option<Size>,
    pub(crate) latency: Option<Time>,
    pub(crate) bandwidth: Option<Bandwidth>,
    pub(crate) disk: Option<Disk>,
    pub(crate) tls: Option<Tls>,
    pub(crate) access_log: Option<AccessLog>,
}

impl Node {
    pub(crate) fn named(name: Text) -> Self {
        Self {
            name,
            parent: None,
            listen: None,
            peer: None,
            peer_listen: None,
            capacity: None,
            latency: None,
            bandwidth: None,
            disk: None,
            tls: None,
            access_log: None,
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
#[serde(expecting = r#"a table like { capacity = "20GiB" }"#)]
pub(crate) struct Disk {
    #[serde(default)]
    pub(crate) path: String,
    pub(crate) capacity: Size,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
#[serde(
    expecting = r#"a table like { listen = "0.0.0.0:443", cert = "chain.pem", key = "key.pem" }"#
)]
pub(crate) struct Tls {
    pub(crate) listen: Text,
    pub(crate) cert: String,
    pub(crate) key: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
#[serde(expecting = r#"a table like { path = "access.log" }"#)]
pub(crate) struct AccessLog {
    pub(crate) path: String,
    #[serde(default)]
    pub(crate) format: LogFormat,
}

#[derive(Default, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogFormat {
    #[default]
    Combined,
    Json,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Link {
    pub(crate) between: Spanned<Vec<Text>>,
    pub(crate) latency: Time,
    pub(crate) bandwidth: Option<Bandwidth>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Qos {
    pub(crate) prefix: Text,
    pub(crate) versions: Option<Spanned<Vec<Text>>>,
    pub(crate) nodes: Option<Spanned<Vec<Text>>>,
    pub(crate) within: Time,
    pub(crate) alpha: Option<Spanned<f64>>,
    #[serde(default)]
    pub(crate) replica_aware: bool,
    pub(crate) method: Option<Text>,
    #[serde(default)]
    pub(crate) paths: Vec<Text>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Emulation {
    pub(crate) delay_links: bool,
}

/// Takes `[origin]` or several `[[origin]]`. An untagged enum would lose the line of an error.
fn one_or_several<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Origin>, D::Error> {
    struct Origins;

    impl<'de> Visitor<'de> for Origins {
        type Value = Vec<Origin>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an [origin] table with a `url`")
        }

        fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Self::Value, A::Error> {
            Ok(vec![Origin::deserialize(value::MapAccessDeserializer::new(table))?])
        }

        fn visit_seq<A: SeqAccess<'de>>(self, tables: A) -> Result<Self::Value, A::Error> {
            Vec::deserialize(value::SeqAccessDeserializer::new(tables))
        }
    }

    input.deserialize_any(Origins)
}
