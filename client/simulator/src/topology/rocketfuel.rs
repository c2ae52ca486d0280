//! Rocketfuel: `from to latency` on each line of `latencies.intra`, or a router on each of a `.cch`.

use std::collections::{HashMap, HashSet};

use anyhow::{Context, bail};

use super::network::{Edge, Network, Site, latency, quoted};

pub(super) fn read(text: &str) -> anyhow::Result<Network> {
    let mut reader = Reader::default();
    for (line, number) in text.lines().zip(1..) {
        reader.line(line).with_context(|| format!("line {number}"))?;
    }
    Ok(reader.network)
}

#[derive(Default)]
struct Reader<'a> {
    network: Network,
    by_id: HashMap<&'a str, usize>,
    /// The ends and latency of each link so far.
    listed: HashSet<([usize; 2], Option<u64>)>,
}

impl<'a> Reader<'a> {
    fn line(&mut self, line: &'a str) -> anyhow::Result<()> {
        let words = line.split_whitespace().take_while(|word| !word.starts_with('#'));
        match words.collect::<Vec<_>>()[..] {
            [] => {}
            // A router of another network, in a `.cch`.
            [id, name, ..] if id.starts_with('-') && name.starts_with('=') => {}
            [id, place, ref rest @ ..] if place.starts_with('@') => {
                let router = self.site(id);
                self.network.sites[router].label = format!("{} {id}", &place[1..]);
                for neighbour in rest.iter().filter_map(|w| w.strip_prefix('<')?.strip_suffix('>'))
                {
                    self.link(id, neighbour, None);
                }
            }
            [from, to, ms] => self.link(from, to, Some(latency(ms)?)),
            _ => bail!("expected `from to latency`, not {}", quoted(line)),
        }
        Ok(())
    }

    fn site(&mut self, id: &'a str) -> usize {
        let sites = &mut self.network.sites;
        *self.by_id.entry(id).or_insert_with(|| {
            sites.push(Site { id: id.to_owned(), label: id.to_owned(), position: None });
            sites.len() - 1
        })
    }

    /// Each link is listed from both ends, which does not make it two.
    fn link(&mut self, from: &'a str, to: &'a str, one_way_ms: Option<f64>) {
        let mut ends = [self.site(from), self.site(to)];
        ends.sort_unstable();
        if self.listed.insert((ends, one_way_ms.map(f64::to_bits))) {
            self.network.edges.push(Edge { ends, one_way_ms, bits_per_second: None });
        }
    }
}
