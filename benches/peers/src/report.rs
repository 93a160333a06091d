//! Lays comparisons out as tables.

use crate::Align::{Left, Right};
use crate::stats::quantile;
use crate::{Comparison, MISSING, Role, Table, figure};

/// The comparisons of one run.
#[derive(Debug)]
pub struct Report {
    comparisons: Vec<Comparison>,
}

impl Report {
    /// A report with the comparisons in this order.
    pub fn new(comparisons: Vec<Comparison>) -> Self {
        Self { comparisons }
    }

    /// For a reader: a row for each comparison, with every contender's median and the ratio.
    pub fn summary(&self) -> Table {
        let contenders = self.contenders();
        let mut table = Table::new(
            [("workload", Left), ("threads", Right), ("unit", Left)]
                .into_iter()
                .chain(contenders.iter().map(|&name| (name, Right)))
                .chain([("ratio", Right), ("middle half", Right), ("against", Left)]),
        );
        for comparison in &self.comparisons {
            let mut row = labels(comparison);
            row.extend(contenders.iter().map(|&name| {
                (comparison.series.iter())
                    .find(|series| series.contender == name)
                    .map_or(MISSING.to_owned(), |series| figure(series.median()))
            }));
            row.extend(match comparison.ratio() {
                Some(ratio) => [
                    format!("{:.2}×", ratio.median),
                    format!("{:.2}–{:.2}", ratio.middle_half.0, ratio.middle_half.1),
                    ratio.rival.to_owned(),
                ],
                None => [MISSING; 3].map(str::to_owned),
            });
            table.push(row);
        }
        table
    }

    /// For a program: a row for each contender of each comparison, unrounded. The subject's row
    /// carries the ratio.
    pub fn details(&self) -> Table {
        let mut table = Table::new([
            ("workload", Left),
            ("threads", Right),
            ("unit", Left),
            ("contender", Left),
            ("rounds", Right),
            ("lower_quartile", Right),
            ("median", Right),
            ("upper_quartile", Right),
            ("ratio", Right),
            ("against", Left),
        ]);
        for comparison in &self.comparisons {
            for series in &comparison.series {
                let mut row = labels(comparison);
                row.extend([series.contender.to_owned(), series.samples.len().to_string()]);
                row.extend([0.25, 0.5, 0.75].map(|q| quantile(&series.samples, q).to_string()));
                row.extend(match comparison.ratio() {
                    Some(ratio) if series.role == Role::Subject => {
                        [ratio.median.to_string(), ratio.rival.to_owned()]
                    }
                    _ => Default::default(),
                });
                table.push(row);
            }
        }
        table
    }

    /// Every contender, in order of first appearance.
    fn contenders(&self) -> Vec<&'static str> {
        let mut names = Vec::new();
        for series in self.comparisons.iter().flat_map(|c| &c.series) {
            if !names.contains(&series.contender) {
                names.push(series.contender);
            }
        }
        names
    }
}

fn labels(comparison: &Comparison) -> Vec<String> {
    vec![comparison.workload.to_owned(), comparison.threads.to_string(), comparison.unit.to_owned()]
}
