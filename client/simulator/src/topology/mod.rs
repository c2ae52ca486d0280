//! Turns a map of a real network into a cluster file, along shortest paths to one origin.
//!
//! `graphml`, `gml` and `rocketfuel` each read a `Network`; `latency` gives its links their round
//! trips, `names` its sites their names, and `tree` picks the links that `write` puts in the file.

mod gml;
mod graphml;
mod latency;
mod names;
mod network;
mod rocketfuel;
#[cfg(test)]
mod tests;
mod tree;
mod write;

use std::time::Duration;

use anyhow::{Context, ensure};
use encoding_rs::{Encoding, WINDOWS_1252};
use enroute_cluster_file::{ClusterFile, decode_text};
use serde::Serialize;

use self::{latency::Timed, names::Names, network::Network, tree::Tree};

/// A note names this many sites, and counts the rest.
const MOST_LISTED: usize = 12;

/// What a map does not say.
#[derive(Clone, Debug)]
pub struct Options {
    /// The name, label or id of the origin's site; the most central site if there is none.
    pub origin: Option<String>,
    pub origin_url: String,
    /// The round trip between the origin and the node at its site.
    pub origin_latency: Duration,
    /// The round trip of a link whose length is unknown; the median of the others if there is none.
    pub unknown_latency: Option<Duration>,
    /// Of every node, in bytes.
    pub capacity: u64,
    /// Whether to keep the links that are not in the tree.
    pub sideways: bool,
}

/// A cluster file, and what was decided on the way to it. Sites go by their nodes' names.
#[derive(Clone, Debug, Serialize)]
pub struct Conversion {
    format: &'static str,
    origin: String,
    nodes: usize,
    sideways_links: usize,
    /// Sites without coordinates that were put between their neighbours.
    placed_between_neighbours: Vec<String>,
    /// Sites whose links took the assumed round trip.
    unplaced: Vec<String>,
    /// Sites that shared their label with another.
    renamed: Vec<String>,
    /// Sites with no path to the origin, which were left out.
    unreachable: Vec<String>,
    /// All of that and more, in sentences.
    pub notes: Vec<String>,
    pub cluster_file: String,
}

/// Reads GraphML, GML or a Rocketfuel file, whichever `map` is.
pub fn convert(map: &[u8], options: &Options) -> anyhow::Result<Conversion> {
    let (format, network) = read(map)?;
    let names = Names::new(&network.sites);
    let timed = Timed::new(&network, options.unknown_latency);
    let chosen = options.origin.as_ref().map(|wanted| names.find(&network.sites, wanted));
    let tree = Tree::new(network.sites.len(), &timed.links, chosen.transpose()?);

    let named = |sites: &[usize]| sites.iter().map(|&site| names.of(site).to_owned()).collect();
    let reached = |sites: &[usize]| {
        named(&sites.iter().copied().filter(|&site| tree.reaches(site)).collect::<Vec<_>>())
    };
    let mut conversion = Conversion {
        format,
        origin: names.of(tree.root).to_owned(),
        nodes: tree.nodes.len(),
        sideways_links: if options.sideways { tree.sideways.len() } else { 0 },
        placed_between_neighbours: reached(&timed.interpolated),
        unplaced: reached(&timed.unplaced),
        renamed: reached(&names.numbered),
        unreachable: named(&tree.unreachable),
        notes: Vec::new(),
        cluster_file: String::new(),
    };
    conversion.notes = conversion.describe(&timed, &tree, options);
    conversion.cluster_file = write::cluster_file(&conversion.notes, &names, &tree, options);
    ClusterFile::parse(&conversion.cluster_file)
        .map_err(|error| anyhow::Error::msg(error.message))
        .context("its cluster file would not be valid")?;
    Ok(conversion)
}

fn read(map: &[u8]) -> anyhow::Result<(&'static str, Network)> {
    let text = decode(map)?;
    let (format, network) = if text.trim_start().starts_with('<') {
        ("GraphML", graphml::read(&text))
    } else if gml::is_gml(&text) {
        ("GML", gml::read(&text))
    } else {
        ("Rocketfuel", rocketfuel::read(&text))
    };
    let network = network.with_context(|| format!("read as {format}"))?;
    ensure!(!network.sites.is_empty(), "it has no nodes; give GraphML, GML or a Rocketfuel file");
    Ok((format, network))
}

/// Unicode where the bytes are that. Otherwise XML declares its encoding, and GML's is Latin-1.
fn decode(map: &[u8]) -> anyhow::Result<String> {
    decode_text(map).or_else(|error| {
        let (latin, _) = WINDOWS_1252.decode_without_bom_handling(map);
        let encoding = match graphml::declared_encoding(&latin) {
            Some(label) => Encoding::for_label(label.as_bytes()),
            None => gml::is_gml(&latin).then_some(WINDOWS_1252),
        };
        let text = encoding
            .and_then(|known| known.decode_without_bom_handling_and_without_replacement(map));
        Ok(text.ok_or(error)?.into_owned())
    })
}

impl Conversion {
    fn describe(&self, timed: &Timed, tree: &Tree, options: &Options) -> Vec<String> {
        let Self { format, origin, nodes, .. } = self;
        let choice = match options.origin {
            Some(_) => "",
            None => ", the most central site (--origin chooses another)",
        };
        let assumed = format!(
            "No coordinates, and links of an assumed {} (--unknown-latency sets it)",
            write::duration(timed.assumed_ms)
        );
        let lists = [
            ("No coordinates, so placed between neighbours", &self.placed_between_neighbours),
            (&assumed, &self.unplaced),
            ("Repeated labels, told apart by id", &self.renamed),
            ("No path to the origin, so left out", &self.unreachable),
        ];
        let off_the_tree = match options.sideways {
            true => "Links off the tree, kept as sideways links",
            false => "Links off the tree, left out (--sideways keeps them)",
        };
        let raised = format!("Very short links, raised to {}", write::duration(latency::LEAST_MS));
        let counts = [
            ("Parallel links and loops, left out", timed.dropped),
            (&raised, timed.raised),
            (off_the_tree, tree.sideways.len()),
        ];

        let mut notes =
            vec![format!("Nodes from {format}: {nodes}. The origin is at {origin}{choice}.")];
        for (what, sites) in lists.into_iter().filter(|(_, sites)| !sites.is_empty()) {
            notes.push(format!("{what}: {} ({}).", sites.len(), listed(sites)));
        }
        for (what, count) in counts.into_iter().filter(|&(_, count)| count > 0) {
            notes.push(format!("{what}: {count}."));
        }
        notes
    }
}

fn listed(names: &[String]) -> String {
    let shown = names[..names.len().min(MOST_LISTED)].join(", ");
    match names.len().saturating_sub(MOST_LISTED) {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
