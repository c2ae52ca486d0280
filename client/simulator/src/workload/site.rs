//! The versions that a generated site offers, and how often each is asked for.

use enroute_object::ORIGINAL;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Site {
    /// Four named widths
    Widths,
    /// Three shapes, eight widths and two formats, asked for by imgix URLs
    Shop,
    /// The same, as 48 named versions
    NamedShop,
}

/// One way to ask for an image.
pub(super) struct Version {
    pub(super) name: String,
    /// What follows the path, if the name does not say all.
    pub(super) query: String,
    /// Of the requests.
    pub(super) share: f64,
    /// Its part of the cluster file.
    pub(super) table: String,
}

/// Of the requests, on every site.
const ORIGINAL_SHARE: f64 = 0.03;

struct Width {
    name: &'static str,
    width: u32,
    /// Over the original's.
    size: f64,
    decode_ms: f64,
    encode_ms: f64,
    share: f64,
}

#[rustfmt::skip]
const WIDTHS: [Width; 4] = [
    Width { name: "large",  width: 1280, size: 0.3,   decode_ms: 8.0, encode_ms: 14.0, share: 0.17 },
    Width { name: "medium", width: 640,  size: 0.1,   decode_ms: 2.5, encode_ms: 4.0,  share: 0.3 },
    Width { name: "small",  width: 320,  size: 0.035, decode_ms: 0.8, encode_ms: 1.2,  share: 0.3 },
    Width { name: "thumb",  width: 160,  size: 0.012, decode_ms: 0.3, encode_ms: 0.4,  share: 0.2 },
];

/// Each with its height over its width, if it is cropped, and its share.
const SHOP_SHAPES: [(&str, Option<f64>, f64); 3] =
    [("whole", None, 0.35), ("square", Some(1.0), 0.45), ("tall", Some(1.25), 0.2)];
#[rustfmt::skip]
const SHOP_WIDTHS: [(u32, f64); 8] = [
    (160, 0.12), (240, 0.13), (320, 0.2), (480, 0.15), (640, 0.17), (960, 0.11), (1280, 0.08), (1920, 0.04),
];
/// Each as a cluster file and as imgix name it, and its share.
const SHOP_FORMATS: [(&str, &str, f64); 2] = [("webp", "webp", 0.8), ("jpeg", "jpg", 0.2)];
/// imgix's default, so that both shops ask for the same pictures.
const SHOP_QUALITY: u8 = 75;

impl Site {
    /// The original first.
    pub(super) fn versions(self) -> Vec<Version> {
        let table = match self {
            Self::Widths => "estimate = { decode = \"30ms\" }\n",
            Self::Shop => "\n[[dialect]]\nkind = \"imgix\"\nunsigned = true\n",
            Self::NamedShop => "",
        };
        let original = Version {
            name: ORIGINAL.into(),
            query: String::new(),
            share: ORIGINAL_SHARE,
            table: table.into(),
        };
        let mut versions = vec![original];
        match self {
            Self::Widths => versions.extend(WIDTHS.iter().map(Width::version)),
            Self::Shop | Self::NamedShop => versions.extend(self.shop_versions()),
        }
        versions
    }

    fn shop_versions(self) -> Vec<Version> {
        let mut versions = Vec::new();
        for (shape, tallness, shape_share) in SHOP_SHAPES {
            for (width, width_share) in SHOP_WIDTHS {
                for (format, fm, format_share) in SHOP_FORMATS {
                    let name = format!("{shape}-{width}-{format}");
                    let (mut query, mut table) = (String::new(), String::new());
                    let height = tallness.map(|tallness| (f64::from(width) * tallness) as u32);
                    if self == Self::Shop {
                        let fit = height.map_or("fit=max".into(), |it| format!("h={it}&fit=min"));
                        query = format!("?w={width}&{fit}&fm={fm}");
                    } else {
                        let fit = height.map(|it| format!("height = {it}\nfit = \"cover\"\n"));
                        table = format!(
                            "\n[[version]]\nname = \"{name}\"\nwidth = {width}\n{}\
                             format = \"{format}\"\nquality = {SHOP_QUALITY}\n",
                            fit.unwrap_or_default()
                        );
                    }
                    let share = (1.0 - ORIGINAL_SHARE) * shape_share * width_share * format_share;
                    versions.push(Version { name, query, share, table });
                }
            }
        }
        versions
    }

    /// The bytes of all versions over the original's, where that is the same for every image.
    pub(super) fn size_of_all(self) -> Option<f64> {
        (self == Self::Widths).then(|| WIDTHS.iter().fold(1.0, |sum, width| sum + width.size))
    }
}

impl Width {
    fn version(&self) -> Version {
        let Self { name, width, size, decode_ms, encode_ms, share } = *self;
        let table = format!(
            "\n[[version]]\nname = \"{name}\"\nwidth = {width}\n\
             estimate = {{ size = {size}, decode = \"{decode_ms}ms\", encode = \"{encode_ms}ms\" }}\n"
        );
        Version { name: name.into(), query: String::new(), share, table }
    }
}
