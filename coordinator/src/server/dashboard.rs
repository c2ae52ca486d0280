//! The dashboard's files, which are part of the binary.

use axum::{Router, routing::get};
use http::header::CONTENT_TYPE;

macro_rules! files {
    ($($name:literal),+ $(,)?) => { [$(($name, include_str!(concat!("../../dashboard/", $name)))),+] };
}

pub(super) fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let files = files![
        "index.html",
        "icon.svg",
        "style.css",
        "api.js",
        "cluster.js",
        "controls.js",
        "dom.js",
        "format.js",
        "lists.js",
        "main.js",
        "object.js",
        "plot.js",
        "tree.js",
    ];
    files.into_iter().fold(Router::new(), |router, (name, text)| {
        let path = format!("/{}", name.trim_end_matches("index.html"));
        router.route(&path, get(async move || ([(CONTENT_TYPE, media_type(name))], text)))
    })
}

fn media_type(name: &str) -> &'static str {
    match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    }
}
