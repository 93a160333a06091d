//! Picks the chart's figures out of the benchmark's CSV.

use std::io;

use csv::StringRecord;

use crate::Result;

/// The workloads that are drawn: each one's name in the CSV, its unit there, and its title. All have
/// a `tracing` subscriber installed, as a service does, and the chart's caption says so.
const WORKLOADS: [(&str, &str, &str); 4] = [
    ("tell-1-subscriber", "ns", "Tell, 1 sender"),
    ("tell-4-subscriber", "ns", "Tell, 4 senders"),
    ("ask-1-subscriber", "ns", "Round trip, 1 caller"),
    ("ask-64-subscriber", "ns", "Time per round trip, 64 callers"),
];

/// The contender whose bars stand out.
pub const SUBJECT: &str = "workhive";

/// Each contender's name in the CSV, and its label. Every panel needs them all, so that a run
/// without some peer cannot pass for the whole comparison.
pub const CONTENDERS: [(&str, &str); 6] = [
    (SUBJECT, SUBJECT),
    ("actix", "actix"),
    ("kameo", "kameo"),
    ("ractor", "ractor"),
    ("xtra", "xtra"),
    ("tokio", "by hand"),
];

/// One workload on one thread, where the figures are steadiest and actix is at its best.
#[derive(Debug)]
pub struct Panel {
    pub title: &'static str,
    pub unit: &'static str,
    /// In the order of [`CONTENDERS`].
    pub bars: Vec<Bar>,
}

#[derive(Debug, PartialEq)]
pub struct Bar {
    pub label: &'static str,
    /// Finite, and above zero.
    pub median: f64,
}

/// A panel for each of [`WORKLOADS`].
pub fn read(csv: impl io::Read) -> Result<Vec<Panel>> {
    let figures = Figures::read(csv)?;
    let panel = |(workload, unit, title)| {
        let bar = |(contender, label)| {
            Ok(Bar { label, median: figures.median(workload, unit, contender)? })
        };
        Ok(Panel { title, unit, bars: CONTENDERS.into_iter().map(bar).collect::<Result<_>>()? })
    };
    WORKLOADS.into_iter().map(panel).collect()
}

struct Figures {
    rows: Vec<StringRecord>,
    /// Where a row has its workload, threads, unit and contender.
    key: [usize; 4],
    median: usize,
}

impl Figures {
    fn read(csv: impl io::Read) -> Result<Self> {
        let mut reader = csv::Reader::from_reader(csv);
        let header = reader.headers()?;
        let column = |name| {
            (header.iter().position(|title| title == name))
                .ok_or_else(|| format!("it has no column `{name}`; is it from `actors --csv`?"))
        };
        Ok(Self {
            key: [column("workload")?, column("threads")?, column("unit")?, column("contender")?],
            median: column("median")?,
            rows: reader.records().collect::<csv::Result<_>>()?,
        })
    }

    fn median(&self, workload: &str, unit: &str, contender: &str) -> Result<f64> {
        let what = format!("`{workload}` of `{contender}` on one thread, in {unit}");
        let mut rows = (self.rows.iter())
            .filter(|row| self.key.map(|column| &row[column]) == [workload, "1", unit, contender]);
        let row = rows.next().ok_or_else(|| format!("it has no row for {what}"))?;
        if rows.next().is_some() {
            return Err(format!("it has several rows for {what}").into());
        }
        let cell = &row[self.median];
        (cell.parse().ok().filter(|median: &f64| median.is_finite() && *median > 0.0)).ok_or_else(
            || format!("the median for {what}, is `{cell}`, not a positive number").into(),
        )
    }
}

#[cfg(test)]
mod tests {
    use workhive_peers::{Comparison, Report, Role, Series};

    use super::*;

    /// As the benchmark writes it. Every median is 70 on two threads and 35 on one.
    fn csv() -> String {
        let comparisons = WORKLOADS.into_iter().flat_map(|(workload, unit, _)| {
            [2, 1].map(|threads| {
                let samples = [1.0, 35.0 * threads as f64, 900.0];
                let series = CONTENDERS.map(|(contender, _)| Series {
                    contender,
                    role: Role::Rival,
                    samples: samples.into(),
                });
                Comparison { workload, threads, unit, series: series.into() }
            })
        });
        let mut csv = Vec::new();
        Report::new(comparisons.collect()).details().write_csv(&mut csv).unwrap();
        String::from_utf8(csv).unwrap()
    }

    #[test]
    fn every_panel_has_each_contenders_median_on_one_thread() {
        let panels = read(csv().as_bytes()).unwrap();
        assert_eq!(panels.len(), WORKLOADS.len());
        for panel in panels {
            assert_eq!(panel.bars, CONTENDERS.map(|(_, label)| Bar { label, median: 35.0 }));
        }
    }

    #[test]
    fn a_bad_csv_is_an_error_that_says_what_is_wrong() {
        let good = csv();
        for (bad, complaint) in [
            (String::new(), "no column `workload`"),
            (good.replace("median", "mean"), "no column `median`"),
            (good.replace("xtra", "other"), "no row for `tell-1-subscriber` of `xtra`"),
            (
                good.replace(",ns,", ",ms,"),
                "no row for `tell-1-subscriber` of `workhive` on one thread, in ns",
            ),
            (good.replace("-subscriber", ""), "no row for `tell-1-subscriber`"),
            (good.repeat(2), "several rows for `tell-1-subscriber`"),
            (good.replace(",35,", ",fast,"), "`fast`, not a positive number"),
            (good.replace(",35,", ",inf,"), "`inf`, not a positive number"),
            (good.replace(",35,", ",0,"), "`0`, not a positive number"),
            (format!("{good}tell-1,1\n"), "record with 2 fields"),
        ] {
            let error = read(bad.as_bytes()).unwrap_err().to_string();
            assert!(error.contains(complaint), "`{error}` lacks `{complaint}`");
        }
    }
}
