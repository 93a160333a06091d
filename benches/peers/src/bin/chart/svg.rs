//! Lays panels out as a grid of bar charts.
//!
//! The picture brings its own background. An image cannot see the theme of the page around it, only
//! the system's, so this is what keeps it legible on both a light and a dark page. All its words are
//! constants of this program, and none needs escaping.

use std::fmt::{self, Display, Formatter};

use workhive_peers::figure;

use crate::panels::{Bar, CONTENDERS, Panel, SUBJECT};

const TITLE: &str = "workhive beside its peers: shorter is better";
const SETUP: &str = "workhive is a derived actor at its default settings. \
                     All run with a tracing subscriber installed, at INFO.";
const NOTE: &str = "Medians on one thread. Each panel has its own scale, from zero. \
                    By hand is a tokio task with a bounded channel.";

const PAPER: &str = "#f6f8fa";
const INK: &str = "#1f2328";
const ACCENT: &str = "#0969da";
const MUTED: &str = "#818b98";

const COLUMNS: usize = 2;
const MARGIN: usize = 20;
const HEADER: usize = 86;
const PANEL_WIDTH: usize = 396;
const PANEL_HEADER: usize = 24;
const PANEL_HEIGHT: usize = PANEL_HEADER + CONTENDERS.len() * ROW + MARGIN;
const ROW: usize = 20;
const BAR_HEIGHT: usize = 14;
/// Where the bars begin, after the labels.
const ZERO: usize = 72;
/// It leaves room in the panel for the figure at its end.
const LONGEST_BAR: f64 = 268.0;

/// `Display` gives the SVG document.
pub struct Chart<'a>(pub &'a [Panel]);

impl Display for Chart<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let width = COLUMNS * PANEL_WIDTH + 2 * MARGIN;
        let height = HEADER + self.0.len().div_ceil(COLUMNS) * PANEL_HEIGHT;
        let figures = self.0.iter().map(in_words).collect::<Vec<_>>().join("\n");
        writeln!(
            f,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}"
 role="img" aria-labelledby="title" aria-describedby="desc">
<title id="title">{TITLE}</title>
<desc id="desc">{SETUP} {NOTE}
{figures}</desc>
<rect width="{width}" height="{height}" rx="6" fill="{PAPER}"/>
<g font-family="Helvetica, Arial, sans-serif" font-size="13" fill="{INK}">
<text x="{MARGIN}" y="30" font-size="16" font-weight="bold">{TITLE}</text>
<text x="{MARGIN}" y="50">{SETUP}</text>
<text x="{MARGIN}" y="68">{NOTE}</text>"#
        )?;
        for (i, panel) in self.0.iter().enumerate() {
            let (x, y) = (MARGIN + i % COLUMNS * PANEL_WIDTH, HEADER + i / COLUMNS * PANEL_HEIGHT);
            writeln!(f, r#"<g transform="translate({x} {y})">"#)?;
            draw(f, panel)?;
            writeln!(f, "</g>")?;
        }
        writeln!(f, "</g>\n</svg>")
    }
}

/// The panel for a reader who cannot see it.
fn in_words(Panel { title, unit, bars }: &Panel) -> String {
    let bars: Vec<_> =
        bars.iter().map(|bar| format!("{} {}", bar.label, figure(bar.median))).collect();
    format!("{title}, in {unit}: {}.", bars.join(", "))
}

fn draw(f: &mut Formatter<'_>, Panel { title, unit, bars }: &Panel) -> fmt::Result {
    writeln!(f, r#"<text y="14" font-weight="bold">{title} ({unit})</text>"#)?;
    let highest = bars.iter().map(|bar| bar.median).fold(0.0, f64::max);
    for (i, &Bar { label, median }) in bars.iter().enumerate() {
        let (fill, weight) = if label == SUBJECT { (ACCENT, "bold") } else { (MUTED, "normal") };
        let length = median / highest * LONGEST_BAR;
        let top = PANEL_HEADER + i * ROW + (ROW - BAR_HEIGHT) / 2;
        let text = format!(r#"text y="{}" font-weight="{weight}""#, top + BAR_HEIGHT - 2);
        let (before, after) = (ZERO - 6, ZERO as f64 + length + 5.0);
        writeln!(
            f,
            r#"<{text} x="{before}" text-anchor="end">{label}</text>
<rect x="{ZERO}" y="{top}" width="{length:.1}" height="{BAR_HEIGHT}" fill="{fill}"/>
<{text} x="{after:.1}">{}</text>"#,
            figure(median)
        )?;
    }
    let (left, height) = (ZERO - 1, bars.len() * ROW);
    writeln!(f, r#"<rect x="{left}" y="{PANEL_HEADER}" width="1" height="{height}"/>"#)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chart() -> String {
        let bars = vec![Bar { label: SUBJECT, median: 25.0 }, Bar { label: "peer", median: 100.0 }];
        Chart(&[Panel { title: "Tell", unit: "ns", bars }]).to_string()
    }

    #[test]
    fn bars_begin_at_zero_and_are_in_proportion() {
        let chart = chart();
        let lengths: Vec<f64> = (chart.lines())
            .filter(|line| line.starts_with(&format!(r#"<rect x="{ZERO}""#)))
            .filter_map(|line| line.split_once("width=\"")?.1.split_once('"')?.0.parse().ok())
            .collect();
        assert_eq!(lengths, [LONGEST_BAR / 4.0, LONGEST_BAR]);
    }

    #[test]
    fn the_caption_names_the_derived_actor_and_the_subscriber() {
        let chart = chart();
        let mut texts = chart.lines().filter(|line| line.starts_with("<text"));
        assert!(texts.any(|text| text.contains("derived actor") && text.contains("subscriber")));
    }

    #[test]
    fn the_description_has_every_figure() {
        assert!(chart().contains("Tell, in ns: workhive 25.0, peer 100.</desc>"));
    }
}
