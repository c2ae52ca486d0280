//! The cluster file's text.

use super::{Options, latency::Link, names::Names, tree::Tree};

pub(super) fn cluster_file(
    notes: &[String],
    names: &Names,
    tree: &Tree,
    options: &Options,
) -> String {
    let mut sections = vec![
        notes.iter().map(|note| format!("# {note}\n")).collect(),
        // A JSON string is a TOML string too.
        format!("[origin]\nurl = {}\n", serde_json::Value::from(&*options.origin_url)),
    ];
    let capacity = size(options.capacity);
    for &(site, uplink) in &tree.nodes {
        let upwards = match uplink {
            Some((parent, link)) => format!("parent = \"{}\"\n{}", names.of(parent), costs(link)),
            None => {
                format!("latency = \"{}\"\n", duration(options.origin_latency.as_secs_f64() * 1e3))
            }
        };
        let name = names.of(site);
        sections.push(format!("[[node]]\nname = \"{name}\"\n{upwards}capacity = {capacity}\n"));
    }
    if options.sideways {
        sections.extend(tree.sideways.iter().map(|&link| {
            let [one, other] = link.ends.map(|end| names.of(end));
            format!("[[link]]\nbetween = [\"{one}\", \"{other}\"]\n{}", costs(link))
        }));
    }
    sections.join("\n")
}

fn costs(link: Link) -> String {
    let bandwidth =
        link.bits_per_second.map(|bits| format!("bandwidth = \"{}MB/s\"\n", bits / 8e6));
    format!("latency = \"{}\"\n{}", duration(link.round_trip_ms), bandwidth.unwrap_or_default())
}

/// To the microsecond.
pub(super) fn duration(ms: f64) -> String {
    format!("{}ms", (ms * 1e3).round() / 1e3)
}

/// Exactly, in the largest unit that divides it.
fn size(bytes: u64) -> String {
    let units = [("GiB", 1 << 30), ("MiB", 1 << 20), ("GB", 1_000_000_000), ("MB", 1_000_000)];
    match units.into_iter().find(|&(_, unit)| bytes.is_multiple_of(unit)) {
        Some((name, unit)) => format!("\"{}{name}\"", bytes / unit),
        None => bytes.to_string(),
    }
}
