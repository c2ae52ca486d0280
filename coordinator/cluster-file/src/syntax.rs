//! The cluster file as it is written, with the place of each value that a later check may refuse.

use std::fmt;

use enroute_object::{Encoding, Recipe};
use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, SeqAccess, Visitor, value},
};
use toml::Spanned;

use crate::units::{Bandwidth, Size, Time};

pub(crate) type Text = Spanned<String>;
/// A value of any type, for a key whose own check says what it takes.
pub(crate) type Loose = Spanned<toml::Value>;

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
    pub(crate) dialect: Vec<Dialect>,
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
    pub(crate) output_pixels: Option<Spanned<u64>>,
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
    pub(crate) transcode_timeout: Option<Spanned<Time>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Version {
    pub(crate) name: Text,
    pub(crate) width: Option<Spanned<u32>>,
    pub(crate) format: Option<Format>,
    pub(crate) quality: Option<Spanned<u32>>,
    pub(crate) height: Option<Loose>,
    pub(crate) aspect: Option<Loose>,
    pub(crate) fit: Option<Loose>,
    pub(crate) gravity: Option<Loose>,
    pub(crate) zoom: Option<Loose>,
    pub(crate) enlarge: Option<Loose>,
    pub(crate) dpr: Option<Loose>,
    pub(crate) rect: Option<Loose>,
    pub(crate) trim: Option<Loose>,
    pub(crate) rotate: Option<Loose>,
    pub(crate) flip: Option<Loose>,
    pub(crate) padding: Option<Loose>,
    pub(crate) background: Option<Loose>,
    pub(crate) blur: Option<Loose>,
    pub(crate) sharpen: Option<Loose>,
    pub(crate) pixelate: Option<Loose>,
    #[serde(alias = "gray")]
    pub(crate) grey: Option<Loose>,
    pub(crate) brightness: Option<Loose>,
    pub(crate) contrast: Option<Loose>,
    pub(crate) saturation: Option<Loose>,
    pub(crate) watermark: Option<Watermark>,
    pub(crate) recipe: Option<Text>,
    pub(crate) host: Option<Text>,
    pub(crate) prefix: Option<Text>,
    pub(crate) sources: Option<Vec<Text>>,
    pub(crate) origin_path: Option<Text>,
    #[serde(default)]
    pub(crate) estimate: VersionEstimate,
}

impl Version {
    /// The first key that says more of the picture than a plain width does.
    pub(crate) fn recipe_key(&self) -> Option<&'static str> {
        let is_plain = |encoding| Recipe::of_width(1, encoding, 1).is_plain_width();
        let keys = [
            ("height", self.height.is_some()),
            ("aspect", self.aspect.is_some()),
            ("fit", self.fit.is_some()),
            ("gravity", self.gravity.is_some()),
            ("zoom", self.zoom.is_some()),
            ("enlarge", self.enlarge.is_some()),
            ("dpr", self.dpr.is_some()),
            ("rect", self.rect.is_some()),
            ("trim", self.trim.is_some()),
            ("rotate", self.rotate.is_some()),
            ("flip", self.flip.is_some()),
            ("padding", self.padding.is_some()),
            ("background", self.background.is_some()),
            ("blur", self.blur.is_some()),
            ("sharpen", self.sharpen.is_some()),
            ("pixelate", self.pixelate.is_some()),
            ("grey", self.grey.is_some()),
            ("brightness", self.brightness.is_some()),
            ("contrast", self.contrast.is_some()),
            ("saturation", self.saturation.is_some()),
            ("watermark", self.watermark.is_some()),
            ("recipe", self.recipe.is_some()),
            ("format", !self.format.and_then(Format::encoding).is_none_or(is_plain)),
        ];
        keys.into_iter().find_map(|(key, is_given)| is_given.then_some(key))
    }

    pub(crate) fn scope_key(&self) -> Option<&'static str> {
        self.host.as_ref().map(|_| "host").or(self.prefix.as_ref().map(|_| "prefix"))
    }
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(try_from = "String")]
pub(crate) enum Format {
    One(Encoding),
    Auto,
}

impl Format {
    pub(crate) fn encoding(self) -> Option<Encoding> {
        match self {
            Self::One(encoding) => Some(encoding),
            Self::Auto => None,
        }
    }
}

impl TryFrom<String> for Format {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        match name.to_ascii_lowercase().as_str() {
            "auto" => Ok(Self::Auto),
            "jpg" => Ok(Self::One(Encoding::Jpeg)),
            other => other.parse().map(Self::One).map_err(|_| {
                let known: Vec<_> = Encoding::ALL.iter().map(|encoding| encoding.name()).collect();
                let (name, known) = (name.escape_debug(), known.join(", "));
                format!("unknown format `{name}`; expected one of {known}, auto")
            }),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
#[serde(expecting = r#"a `watermark` like { path = "/logo.png", gravity = "south-east" }"#)]
pub(crate) struct Watermark {
    pub(crate) path: Text,
    pub(crate) gravity: Option<Loose>,
    pub(crate) opacity: Option<Loose>,
    pub(crate) scale: Option<Loose>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Dialect {
    pub(crate) kind: Text,
    pub(crate) host: Option<Text>,
    pub(crate) prefix: Option<Text>,
    pub(crate) keys: Option<Loose>,
    #[serde(default)]
    pub(crate) unsigned: bool,
    pub(crate) sizes: Option<Loose>,
    #[serde(default)]
    pub(crate) keep: Vec<Text>,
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
