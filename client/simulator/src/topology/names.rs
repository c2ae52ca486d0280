//! Node names from sites' labels: plain, short and all different.

use std::collections::{HashMap, HashSet};

use anyhow::bail;

use super::listed;
use super::network::{Site, quoted};

/// With an id and a number after it, a name still fits the cluster file's 64 characters.
const LONGEST_LABEL: usize = 40;
const LONGEST_ID: usize = 12;

pub(super) struct Names {
    names: Vec<String>,
    /// The sites whose label was not theirs alone.
    pub(super) numbered: Vec<usize>,
}

impl Names {
    pub(super) fn new(sites: &[Site]) -> Self {
        let mut names: Vec<String> = sites.iter().map(|s| slug(&s.label, LONGEST_LABEL)).collect();
        let mut uses = HashMap::new();
        names.iter().for_each(|name| *uses.entry(name.clone()).or_insert(0) += 1);
        let numbered: Vec<usize> = (0..sites.len()).filter(|&at| uses[&names[at]] > 1).collect();

        let mut taken: HashSet<String> = uses.into_keys().collect();
        for &site in &numbered {
            let mut name = format!("{}-{}", names[site], slug(&sites[site].id, LONGEST_ID));
            if !taken.insert(name.clone()) {
                // No other name has an underscore.
                name = format!("{name}_{site}");
            }
            names[site] = name;
        }
        Self { names, numbered }
    }

    pub(super) fn of(&self, site: usize) -> &str {
        &self.names[site]
    }

    /// The one site that has `wanted` as its name, or else its label, or else its id.
    pub(super) fn find(&self, sites: &[Site], wanted: &str) -> anyhow::Result<usize> {
        let all = |is: &dyn Fn(usize) -> bool| (0..sites.len()).filter(|&at| is(at)).collect();
        let list = |found: &[usize]| {
            listed(&found.iter().map(|&site| self.names[site].clone()).collect::<Vec<_>>())
        };
        let plain = slug(wanted, LONGEST_LABEL);
        let matches: [Vec<usize>; 3] = [
            all(&|site| self.names[site].eq_ignore_ascii_case(wanted)),
            all(&|site| slug(&sites[site].label, LONGEST_LABEL) == plain),
            all(&|site| sites[site].id == wanted),
        ];
        let wanted = quoted(wanted);
        match matches.iter().find(|found| !found.is_empty()).map(Vec::as_slice) {
            Some(&[site]) => Ok(site),
            Some(several) => bail!("--origin {wanted} is ambiguous; name one of {}", list(several)),
            None => {
                let similar: Vec<usize> = all(&|site| self.names[site].contains(&plain));
                let offered = if similar.is_empty() { all(&|_| true) } else { similar };
                bail!("--origin {wanted} is no node's name, label or id; try {}", list(&offered))
            }
        }
    }
}

/// `São Paulo` is `sao-paulo`.
fn slug(text: &str, longest: usize) -> String {
    let ascii = deunicode::deunicode(text).to_ascii_lowercase();
    let words = ascii.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut slug = words.collect::<Vec<_>>().join("-");
    slug.truncate(longest);
    match slug.trim_end_matches('-') {
        "" => "node".to_owned(),
        slug => slug.to_owned(),
    }
}
