//! `/metrics`, in Prometheus's text format. Every label is a constant of the program.

use std::fmt::Display;

use super::{counters::FAMILIES, requests, total};

/// A value that another part of the node keeps, shown as `enroute_NAME`. If the name ends in
/// `_total`, it is shown as a counter.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Gauge {
    pub(crate) name: &'static str,
    pub(crate) help: &'static str,
    pub(crate) value: f64,
}

/// The page, given how many connections of clients and of peers are open.
pub(crate) fn metrics([clients, peers]: [usize; 2], gauges: &[Gauge]) -> String {
    let mut page = Page::default();
    page.family("build_info", "gauge", "The running release.");
    page.sample("build_info", concat!("version=\"", env!("CARGO_PKG_VERSION"), "\""), 1);
    page.family("open_connections", "gauge", "Connections that are open.");
    page.sample("open_connections", r#"listener="client""#, clients);
    page.sample("open_connections", r#"listener="peer""#, peers);
    requests::write(&mut page);
    for family in FAMILIES {
        let name = format!("{}_total", family.name);
        page.family(&name, "counter", family.help);
        for &(counter, labels) in family.series {
            page.sample(&name, labels, total(counter));
        }
    }
    for Gauge { name, help, value } in gauges {
        page.family(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help);
        page.sample(name, "", value);
    }
    page.0
}

#[derive(Default)]
pub(super) struct Page(String);

impl Page {
    pub(super) fn family(&mut self, name: &str, kind: &str, help: &str) {
        self.0 += &format!("# HELP enroute_{name} {help}\n# TYPE enroute_{name} {kind}\n");
    }

    pub(super) fn sample(&mut self, name: &str, labels: &str, value: impl Display) {
        self.0 += &match labels {
            "" => format!("enroute_{name} {value}\n"),
            _ => format!("enroute_{name}{{{labels}}} {value}\n"),
        };
    }
}
