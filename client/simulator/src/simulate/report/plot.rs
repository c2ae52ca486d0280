//! Plots as inline SVG. Colours come from the page's style sheet, by each policy's name.

use crate::simulate::Scheme;

const WIDTH: f64 = 520.0;
const HEIGHT: f64 = 280.0;
const LEFT: f64 = 70.0;
const RIGHT: f64 = WIDTH - 28.0;
const TOP: f64 = 12.0;
const BOTTOM: f64 = HEIGHT - 44.0;

/// Lines over one horizontal axis, on which positions run from 0 to 1.
pub(super) struct Lines<'a> {
    pub(super) title: &'a str,
    pub(super) axis: &'a str,
    pub(super) ticks: Vec<(f64, String)>,
    pub(super) series: Vec<(Scheme, Vec<(f64, f64)>)>,
    /// Writes a value with its unit.
    pub(super) show: &'a dyn Fn(f64) -> String,
}

impl Lines<'_> {
    pub(super) fn figure(&self) -> String {
        let values = self.series.iter().flat_map(|(_, points)| points).map(|&(_, value)| value);
        let highest = values.fold(0.0, f64::max);
        let step = round_step(highest / 5.0);
        let steps = (highest / step).ceil().max(1.0);
        let x = |position: f64| LEFT + position * (RIGHT - LEFT);
        let y = |value: f64| BOTTOM - value / (steps * step) * (BOTTOM - TOP);

        let mut svg = String::new();
        for value in (0..=steps as u32).map(|at| f64::from(at) * step) {
            let y = y(value);
            svg += &format!(r#"<path class="grid" d="M{LEFT} {y:.1}H{RIGHT}"/>"#);
            svg += &label(LEFT - 8.0, y + 4.0, "end", &(self.show)(value));
        }
        for (position, text) in &self.ticks {
            svg += &label(x(*position), BOTTOM + 18.0, "middle", text);
        }
        svg += &label(x(0.5), HEIGHT - 6.0, "middle", self.axis);
        for (scheme, points) in &self.series {
            let name = scheme.name();
            let line: Vec<String> =
                points.iter().map(|&(at, value)| format!("{:.1},{:.1}", x(at), y(value))).collect();
            svg += &format!(
                r#"<g class="{name}"><title>{name}</title><polyline points="{}"/>"#,
                line.join(" ")
            );
            // Only where each point has a tick of its own.
            for &(at, value) in points.iter().filter(|_| points.len() == self.ticks.len()) {
                svg += &format!(
                    r#"<circle cx="{:.1}" cy="{:.1}" r="3"><title>{name}: {}</title></circle>"#,
                    x(at),
                    y(value),
                    (self.show)(value)
                );
            }
            svg += "</g>";
        }
        figure(self.title, HEIGHT, &svg)
    }
}

/// A labelled bar for each policy.
pub(super) fn bars(title: &str, values: &[(Scheme, f64)], show: impl Fn(f64) -> String) -> String {
    let row = ((HEIGHT - TOP) / values.len() as f64).min(36.0);
    let highest = values.iter().map(|&(_, value)| value).fold(f64::MIN_POSITIVE, f64::max);
    let mut svg = String::new();
    for (at, &(scheme, value)) in (0..).zip(values) {
        let (middle, height) = (TOP + (f64::from(at) + 0.5) * row, 0.66 * row);
        let (name, width) = (scheme.name(), value / highest * (RIGHT - LEFT - 50.0));
        svg += &label(LEFT - 8.0, middle + 4.0, "end", name);
        svg += &format!(
            r#"<rect class="{name}" x="{LEFT}" y="{:.1}" width="{width:.1}" height="{height:.1}" rx="2"/>"#,
            middle - height / 2.0
        );
        svg += &label(LEFT + width + 6.0, middle + 4.0, "start", &show(value));
    }
    figure(title, 2.0 * TOP + row * values.len() as f64, &svg)
}

fn figure(title: &str, height: f64, svg: &str) -> String {
    format!(
        r#"<figure><figcaption>{title}</figcaption><svg role="img" aria-label="{title}" viewBox="0 0 {WIDTH} {height:.0}">{svg}</svg></figure>"#
    )
}

fn label(x: f64, y: f64, anchor: &str, text: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{text}</text>"#)
}

/// The least of 1, 2 or 5 times a power of ten that is at least `least`.
fn round_step(least: f64) -> f64 {
    let power = 10f64.powf(least.log10().floor());
    let steps = [1.0, 2.0, 5.0, 10.0].map(|times| times * power);
    steps.into_iter().find(|&step| step >= least && step > 0.0).unwrap_or(1.0)
}
