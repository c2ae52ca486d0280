//! A network as its file gives it, and the attributes that GraphML and GML have in common.

use std::collections::HashMap;

use anyhow::{Context, anyhow, ensure};

/// An hour, in ms. No link takes longer.
const LONGEST_MS: f64 = 3_600_000.0;

#[derive(Debug, Default)]
pub(super) struct Network {
    pub(super) sites: Vec<Site>,
    pub(super) edges: Vec<Edge>,
}

#[derive(Debug)]
pub(super) struct Site {
    pub(super) id: String,
    pub(super) label: String,
    /// Latitude and longitude, in degrees.
    pub(super) position: Option<[f64; 2]>,
}

#[derive(Debug)]
pub(super) struct Edge {
    pub(super) ends: [usize; 2],
    pub(super) one_way_ms: Option<f64>,
    pub(super) bits_per_second: Option<f64>,
}

/// A node or an edge of GraphML or GML. Of two attributes with one name, the first counts.
#[derive(Debug)]
pub(super) struct Element {
    pub(super) line: usize,
    pub(super) attributes: Vec<(String, String)>,
}

impl Network {
    pub(super) fn from_elements(nodes: &[Element], edges: &[Element]) -> anyhow::Result<Self> {
        let mut network = Self::default();
        let mut by_id = HashMap::new();
        for node in nodes {
            let site = node.site().with_context(|| format!("line {}", node.line))?;
            let is_new = by_id.insert(site.id.clone(), network.sites.len()).is_none();
            ensure!(is_new, "line {}: the node id {:?} is repeated", node.line, site.id);
            network.sites.push(site);
        }
        for edge in edges {
            network.edges.push(edge.edge(&by_id).with_context(|| format!("line {}", edge.line))?);
        }
        Ok(network)
    }
}

impl Element {
    fn text(&self, names: &[&str]) -> Option<&str> {
        let named = |name: &&str| {
            let (_, value) =
                self.attributes.iter().find(|(key, _)| key.eq_ignore_ascii_case(name))?;
            Some(value.trim()).filter(|value| !value.is_empty())
        };
        names.iter().find_map(named)
    }

    fn number(&self, names: &[&str], least: f64, most: f64) -> anyhow::Result<Option<f64>> {
        let is_blank = |text: &str| ["none", "nan", "null"].contains(&&*text.to_lowercase());
        let text = self.text(names).filter(|text| !is_blank(text));
        text.map(|text| number(names[0], text, least, most)).transpose()
    }

    fn site(&self) -> anyhow::Result<Site> {
        let id = self.text(&["id"]).context("this node has no id")?;
        let latitude = self.number(&["Latitude", "lat"], -90.0, 90.0)?;
        let longitude = self.number(&["Longitude", "lon", "lng"], -360.0, 360.0)?;
        Ok(Site {
            id: id.to_owned(),
            label: self.text(&["label", "name"]).unwrap_or(id).to_owned(),
            position: latitude.zip(longitude).map(Into::into),
        })
    }

    fn edge(&self, by_id: &HashMap<String, usize>) -> anyhow::Result<Edge> {
        let end = |name| {
            let id = self.text(&[name]).with_context(|| format!("this edge has no {name}"))?;
            by_id.get(id).copied().with_context(|| format!("the {name} {id:?} is no node's id"))
        };
        Ok(Edge {
            ends: [end("source")?, end("target")?],
            one_way_ms: self.text(&["latency", "delay"]).map(latency).transpose()?,
            // Some maps write 0 for a speed that they do not know.
            bits_per_second: self.number(&["LinkSpeedRaw"], 0.0, 1e18)?.filter(|&bits| bits >= 8.0),
        })
    }
}

/// Milliseconds, with or without `ms`.
pub(super) fn latency(text: &str) -> anyhow::Result<f64> {
    number("the latency in ms", text.trim_end_matches("ms").trim_end(), 0.0, LONGEST_MS)
}

fn number(what: &str, text: &str, least: f64, most: f64) -> anyhow::Result<f64> {
    text.parse().ok().filter(|number| (least..=most).contains(number)).ok_or_else(|| {
        anyhow!("{what} must be a number from {least} to {most}, like 12.5, not {}", quoted(text))
    })
}

/// The start of a file's text, safe to print.
pub(super) fn quoted(text: &str) -> String {
    format!("{:?}", text.chars().take(60).collect::<String>())
}
