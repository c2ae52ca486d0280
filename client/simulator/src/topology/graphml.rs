//! GraphML: XML whose `data` elements refer to declared keys.

use std::collections::HashMap;

use anyhow::ensure;
use roxmltree::{Document, Node, ParsingOptions};

use super::network::{Element, Network};

pub(super) fn read(text: &str) -> anyhow::Result<Network> {
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    // XML allows nothing before its declaration, but an editor may have left a blank line.
    let blank = text.len() - text.trim_start().len();
    let document = Document::parse_with_options(&text[blank..], options)?;
    let root = document.root_element();
    ensure!(is(root, "graphml"), "its root is <{}>, not <graphml>", root.tag_name().name());

    let keys: HashMap<&str, &str> = (root.children().filter(|&child| is(child, "key")))
        .filter_map(|key| key.attribute("id").zip(key.attribute("attr.name")))
        .collect();
    let line_ends: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
    let elements = |tag: &str| -> Vec<Element> {
        let defaults = defaults(root, tag);
        let element = |node: Node| Element {
            line: 1 + line_ends.partition_point(|&end| end < blank + node.range().start),
            attributes: attributes(node, &keys).chain(defaults.iter().cloned()).collect(),
        };
        root.descendants().filter(|&node| is(node, tag)).map(element).collect()
    };
    Network::from_elements(&elements("node"), &elements("edge"))
}

/// The label in `<?xml version="1.0" encoding="..."?>`.
pub(super) fn declared_encoding(text: &str) -> Option<&str> {
    let (declaration, _) = text.trim_start().strip_prefix("<?xml")?.split_once("?>")?;
    declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)
}

fn is(node: Node, tag: &str) -> bool {
    node.tag_name().name() == tag
}

/// The element's own attributes, then its data.
fn attributes(node: Node, keys: &HashMap<&str, &str>) -> impl Iterator<Item = (String, String)> {
    let own = node.attributes().map(|attribute| (attribute.name(), attribute.value()));
    let data = node.children().filter(|&child| is(child, "data")).filter_map(|data| {
        let key = data.attribute("key")?;
        Some((keys.get(key).copied().unwrap_or(key), data.text()?))
    });
    let owned = own.chain(data).map(|(name, value)| (name.to_owned(), value.to_owned()));
    owned.collect::<Vec<_>>().into_iter()
}

fn defaults(root: Node, tag: &str) -> Vec<(String, String)> {
    let applies = |key: &Node| [tag, "all"].contains(&key.attribute("for").unwrap_or("all"));
    let default = |key: Node| {
        let value = key.children().find(|&child| is(child, "default"))?.text()?;
        Some((key.attribute("attr.name")?.to_owned(), value.to_owned()))
    };
    root.children().filter(|&child| is(child, "key")).filter(applies).filter_map(default).collect()
}
