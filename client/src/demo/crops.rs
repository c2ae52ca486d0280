//! The demo's page of crops, effects and a `srcset`, each of them an imgix URL on its own cluster.

use std::fs;

use super::{gallery::Gallery, scene};

pub(super) const PAGE: &str = "/crops.html";
const SCENE: &str = "/balloon.jpg";
const TEMPLATE: &str = include_str!("crops.html");
const WIDTHS: [u32; 6] = [400, 600, 900, 1200, 1500, 1800];
const PHOTOS_SHOWN: usize = 3;

/// A query, and the width and height of its answer.
type Example = (&'static str, u32, u32);

const SECTIONS: [(&str, &[Example]); 3] = [
    (
        "Crops by side, by point and by content",
        &[
            ("w=160&h=200&fit=crop", 160, 200),
            ("w=160&h=200&fit=crop&crop=left", 160, 200),
            ("w=160&h=200&fit=crop&crop=right", 160, 200),
            ("w=160&h=80&fit=crop&crop=bottom", 160, 80),
            ("w=160&h=200&fit=crop&crop=focalpoint&fp-x=0.13&fp-y=0.75&fp-z=2.5", 160, 200),
            ("w=100&h=200&fit=crop&crop=entropy", 100, 200),
        ],
    ),
    (
        "Fits, rectangles and turns",
        &[
            ("w=150&h=150", 150, 100),
            ("w=160&h=160&fit=fill&bg=1d2733", 160, 160),
            ("w=160&h=160&fit=scale", 160, 160),
            ("w=160&h=160&fit=crop&pad=12&bg=gold", 160, 160),
            ("w=160&rect=1140,180,600,600", 160, 160),
            ("h=150&orient=90&flip=h", 100, 150),
        ],
    ),
    (
        "Effects",
        &[
            ("w=162&blur=30", 162, 108),
            ("w=162&sharp=60", 162, 108),
            ("w=162&px=6", 162, 108),
            ("w=162&sat=-100", 162, 108),
            ("w=162&bri=-25", 162, 108),
            ("w=162&con=40&sat=60", 162, 108),
        ],
    ),
];
const OF_EACH_PHOTO: [Example; 2] =
    [("w=160&h=200&fit=crop", 160, 200), ("w=160&h=200&fit=crop&crop=entropy", 160, 200)];

/// Writes the page and its picture beside the gallery's photos.
pub(super) fn publish(gallery: &Gallery) -> anyhow::Result<()> {
    fs::write(gallery.root.join(&SCENE[1..]), scene::picture()?)?;
    // The first photo is the one that the demo replaces.
    let photos = gallery.paths.iter().skip(1).take(PHOTOS_SHOWN);
    let photos = photos.flat_map(|path| OF_EACH_PHOTO.iter().map(|example| figure(path, example)));
    let mut sections: String = (SECTIONS.iter())
        .map(|(title, examples)| section(title, examples.iter().map(|it| figure(SCENE, it))))
        .collect();
    sections.push_str(&section("The gallery's photos, by centre and by content", photos));

    let candidates = WIDTHS.map(|width| {
        format!(
            "{SCENE}?w={width}&amp;ar=3:1&amp;fit=crop&amp;crop=entropy&amp;auto=format {width}w"
        )
    });
    let page = TEMPLATE
        .replace("{scene}", SCENE)
        .replace("{srcset}", &candidates.join(", "))
        .replace("{sections}", &sections);
    Ok(fs::write(gallery.root.join(&PAGE[1..]), page)?)
}

fn section(title: &str, figures: impl Iterator<Item = String>) -> String {
    format!("<h2>{title}</h2>\n<div class=\"row\">\n{}</div>\n", figures.collect::<String>())
}

/// The gallery names its photos by number, so only a query has anything to escape.
fn figure(path: &str, (query, width, height): &Example) -> String {
    let url = format!("{path}?{}", query.replace('&', "&amp;"));
    let caption = query.replace('&', "<wbr>&amp;");
    format!(
        "<figure><img src=\"{url}\" width=\"{width}\" height=\"{height}\" alt=\"\">\
         <figcaption><a href=\"{url}\">{caption}</a></figcaption></figure>\n"
    )
}
