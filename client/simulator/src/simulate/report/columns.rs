//! The figures as people read them, shared by the table and the page.

use enroute_cluster_file::format_size;

use super::Report;
use crate::simulate::{Figures, Scheme};

pub(super) struct Column {
    pub(super) title: &'static str,
    pub(super) show: fn(&Figures) -> String,
}

impl Report {
    /// Updates and QoS are left out where there are none.
    pub(super) fn columns(&self) -> Vec<Column> {
        let column = |title, show| Some(Column { title, show });
        let columns = [
            column("mean ms", |of| format!("{:.1}", of.mean_ms)),
            column("p99 ms", |of| format!("{:.1}", of.p99_ms)),
            column("saving", |of| percent(of.delay_saving)),
            column("hits", |of| percent(of.hit_ratio)),
            column("exact", |of| percent(of.exact_hit_ratio)),
            column("byte hits", |of| percent(of.byte_hit_ratio)),
            column("origin", |of| format_size(of.origin_bytes)),
            column("links", |of| format_size(of.link_bytes)),
            column("fills", |of| format_size(of.fill_bytes)),
            column("updates", |of| format_size(of.update_bytes)).filter(|_| self.log.updates > 0),
            column("transcode", |of| duration(of.transcode_ms / 1e3)),
            column("QoS missed", |of| of.qos_violations.to_string()).filter(|_| self.has_qos),
        ];
        columns.into_iter().flatten().collect()
    }

    /// What was replayed, and on what.
    pub(super) fn setting(&self) -> [String; 2] {
        let warmup = match self.warmup {
            0.0 => String::new(),
            share => format!(" The first {} only warm the caches.", percent(share)),
        };
        [
            format!(
                "{} requests for {} objects ({}) over {}.{warmup}",
                self.log.requests,
                self.objects,
                format_size(self.working_set_bytes),
                duration(self.seconds)
            ),
            format!(
                "Nodes: {}, holding {} each on average.",
                self.nodes,
                self.capacity(self.capacity_bytes)
            ),
        ]
    }

    pub(super) fn capacity(&self, bytes: u64) -> String {
        format!("{} ({})", format_size(bytes), percent(self.share_of_working_set(bytes)))
    }

    /// `planned` beside `lru` and the best of the rest, whichever way that turns out.
    pub(super) fn verdict(&self) -> Option<String> {
        let find = |scheme| self.policies.iter().find(|outcome| outcome.scheme == scheme);
        let planned = find(Scheme::Planned)?.figures.mean_ms;
        let others = self.policies.iter().filter(|outcome| outcome.scheme != Scheme::Planned);
        let best = others.min_by(|a, b| a.figures.mean_ms.total_cmp(&b.figures.mean_ms))?;
        let lru = find(Scheme::Lru).filter(|_| best.scheme != Scheme::Lru);
        let rivals = lru.into_iter().chain([best]).filter(|rival| rival.figures.mean_ms > 0.0);
        let ratios: Vec<String> = rivals
            .map(|rival| {
                format!("{:.2} of {}'s", planned / rival.figures.mean_ms, rival.scheme.name())
            })
            .collect();
        (!ratios.is_empty())
            .then(|| format!("The mean cost of planned is {}.", ratios.join(", and ")))
    }
}

pub(super) fn percent(share: f64) -> String {
    let decimals = if share > 0.0 && share < 0.001 { 3 } else { 1 };
    format!("{:.decimals$}%", share * 100.0)
}

fn duration(seconds: f64) -> String {
    let units = [(86_400.0, "days"), (3_600.0, "h"), (60.0, "min")];
    let (length, unit) =
        units.into_iter().find(|&(length, _)| seconds >= 2.0 * length).unwrap_or((1.0, "s"));
    format!("{:.1} {unit}", seconds / length)
}
