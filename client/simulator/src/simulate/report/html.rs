//! The report as one page that loads nothing from elsewhere.

use enroute_cluster_file::format_size;

use super::Report;
use super::columns::percent;
use super::plot::{Lines, bars};
use crate::simulate::runs::PolicyRun;
use crate::simulate::{Figures, Scheme};

const STYLE: &str = include_str!("report.css");

pub(super) fn page(report: &Report) -> String {
    let title = match report.log_name.as_str() {
        "-" => "Enroute simulation".to_owned(),
        name => format!("Enroute simulation of {}", escape(name)),
    };
    let verdict =
        report.verdict().map(|text| format!("<p class=\"verdict\">{}</p>", escape(&text)));
    let notes = report.log.warning().into_iter().chain(report.assumptions.iter().cloned());
    let notes: String = notes.map(|note| format!("<li>{}</li>", escape(&note))).collect();
    format!(
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{STYLE}</style>
<h1>{title}</h1>
<p>{setting}</p>
{verdict}
{table}
<div class="plots">{means}{course}</div>
<h2>With more or less memory</h2>
{legend}
<div class="plots">{sweep}</div>
<h2>What was assumed</h2>
<ul>{notes}<li>Every answer may be stored, and stays fresh until the log updates it. A request costs
its links and its transcoding, and never waits in a queue.</li></ul>
</html>
"#,
        setting = report.setting().join(" "),
        verdict = verdict.unwrap_or_default(),
        table = table(report),
        means = means(report),
        course = course(report),
        legend = legend(report),
        sweep = sweep(report),
    )
}

fn table(report: &Report) -> String {
    let columns = report.columns();
    let titles: String =
        columns.iter().map(|column| format!("<th>{}</th>", column.title)).collect();
    let row = |PolicyRun { scheme, figures, .. }: &PolicyRun| {
        let cells: String =
            columns.iter().map(|column| format!("<td>{}</td>", (column.show)(figures))).collect();
        let description = escape(scheme.description());
        format!("<tr><th>{}<small>{description}</small></th>{cells}</tr>\n", key(*scheme))
    };
    let rows: String = report.policies.iter().map(row).collect();
    format!("<div class=\"table\"><table><tr><th>policy</th>{titles}</tr>\n{rows}</table></div>")
}

fn key(scheme: Scheme) -> String {
    format!("<span class=\"key\"><i class=\"{0}\"></i>{0}</span>", scheme.name())
}

fn legend(report: &Report) -> String {
    let keys: String = report.policies.iter().map(|outcome| key(outcome.scheme)).collect();
    format!("<p>{keys}</p>")
}

fn means(report: &Report) -> String {
    let means: Vec<_> = report.policies.iter().map(|of| (of.scheme, of.figures.mean_ms)).collect();
    bars("Mean cost of a request", &means, |ms| format!("{ms:.1} ms"))
}

fn course(report: &Report) -> String {
    let line = |PolicyRun { scheme, course, .. }: &PolicyRun| {
        let position = |at: usize| (at as f64 + 0.5) / course.len() as f64;
        (*scheme, course.iter().enumerate().map(|(at, &ms)| (position(at), ms)).collect())
    };
    Lines {
        title: "Mean cost as the log goes on",
        axis: "share of the requests, warm-up included",
        ticks: (0..=4).map(|at| (f64::from(at) / 4.0, format!("{}%", at * 25))).collect(),
        series: report.policies.iter().map(line).collect(),
        show: &|ms| format!("{} ms", short(ms)),
    }
    .figure()
}

fn sweep(report: &Report) -> String {
    let logs: Vec<f64> =
        report.sweep.iter().map(|at| (at.capacity_bytes.max(1) as f64).ln()).collect();
    let range = logs.first().zip(logs.last()).filter(|(least, most)| least < most);
    let position =
        |at: usize| range.map_or(0.5, |(least, most)| (logs[at] - least) / (most - least));
    let share = |at: usize| percent(report.share_of_working_set(report.sweep[at].capacity_bytes));
    let axis = format!("capacity per node, of {}", format_size(report.working_set_bytes));
    let plot = |title, value: &dyn Fn(&Figures) -> f64, show: &dyn Fn(f64) -> String| {
        let line = |(policy, outcome): (usize, &PolicyRun)| {
            let point =
                |at: usize| (position(at), value(&report.sweep[at].policies[policy].figures));
            (outcome.scheme, (0..logs.len()).map(point).collect())
        };
        let ticks = (0..logs.len()).map(|at| (position(at), share(at))).collect();
        let series = report.policies.iter().enumerate().map(line).collect();
        Lines { title, axis: &axis, ticks, series, show }.figure()
    };
    let per_request = |bytes: u64, of: &Figures| bytes as f64 / 1e3 / of.requests.max(1) as f64;
    let kilobytes = |kilobytes| format!("{} kB", short(kilobytes));
    [
        plot("Mean cost of a request", &|of| of.mean_ms, &|ms| format!("{} ms", short(ms))),
        plot("Hit ratio", &|of| 100.0 * of.hit_ratio, &|part| format!("{}%", short(part))),
        plot(
            "From the origin per request, fills included",
            &|of| per_request(of.origin_bytes, of),
            &kilobytes,
        ),
        plot(
            "Over all links per request, fills included",
            &|of| per_request(of.link_bytes, of),
            &kilobytes,
        ),
    ]
    .concat()
}

/// With no more than two decimals.
fn short(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
