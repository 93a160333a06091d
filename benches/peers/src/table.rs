//! A table of text, written as Markdown or CSV.

use std::{fmt, io};

/// The cell for a figure that does not exist.
pub const MISSING: &str = "–";

/// The side of its column that a cell keeps to.
#[derive(Clone, Copy, Debug)]
pub enum Align {
    /// For words.
    Left,
    /// For figures.
    Right,
}

/// Rows under a header. `Display` gives Markdown that also lines up in a terminal.
#[derive(Debug)]
pub struct Table {
    header: Vec<String>,
    aligns: Vec<Align>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// An empty table with these columns.
    pub fn new<'a>(columns: impl IntoIterator<Item = (&'a str, Align)>) -> Self {
        let (header, aligns) =
            columns.into_iter().map(|(title, align)| (title.to_owned(), align)).unzip();
        Self { header, aligns, rows: Vec::new() }
    }

    /// Adds a row.
    ///
    /// # Panics
    ///
    /// Unless there is one cell for each column.
    pub fn push(&mut self, row: Vec<String>) {
        assert_eq!(row.len(), self.header.len(), "a row needs one cell for each column");
        self.rows.push(row);
    }

    /// Writes the header and the rows as CSV.
    ///
    /// # Errors
    ///
    /// Whatever `out` reports.
    pub fn write_csv(&self, out: impl io::Write) -> io::Result<()> {
        let mut writer = csv::Writer::from_writer(out);
        for line in self.lines() {
            writer.write_record(line)?;
        }
        writer.flush()
    }

    fn lines(&self) -> impl Iterator<Item = &Vec<String>> {
        [&self.header].into_iter().chain(&self.rows)
    }

    fn width(&self, column: usize) -> usize {
        self.lines().map(|line| line[column].chars().count()).fold("---".len(), usize::max)
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns: Vec<(Align, usize)> = (self.aligns.iter().enumerate())
            .map(|(column, &align)| (align, self.width(column)))
            .collect();
        let rule: Vec<String> = (columns.iter())
            .map(|&(align, width)| match align {
                Align::Left => "-".repeat(width),
                Align::Right => "-".repeat(width - 1) + ":",
            })
            .collect();
        for line in [&self.header, &rule].into_iter().chain(&self.rows) {
            for (cell, &(align, width)) in line.iter().zip(&columns) {
                match align {
                    Align::Left => write!(f, "| {cell:<width$} ")?,
                    Align::Right => write!(f, "| {cell:>width$} ")?,
                }
            }
            writeln!(f, "|")?;
        }
        Ok(())
    }
}

/// `value` for a reader: whole from 100 up, and with more decimals the smaller it is.
pub fn figure(value: f64) -> String {
    let decimals = match value.abs() {
        100.0.. => 0,
        10.0.. => 1,
        0.1.. => 2,
        _ => 3,
    };
    format!("{value:.decimals$}")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn table() -> Table {
        let mut table = Table::new([("name", Align::Left), ("n", Align::Right)]);
        table.push(vec!["a, b".into(), "0.5×".into()]);
        table
    }

    #[test]
    fn markdown_lines_up_by_characters() {
        assert_eq!(table().to_string(), "| name |    n |\n| ---- | ---: |\n| a, b | 0.5× |\n");
    }

    #[test]
    fn csv_quotes_commas() {
        let mut out = Vec::new();
        table().write_csv(&mut out).unwrap();
        assert_eq!(String::from_utf8(out).unwrap(), "name,n\n\"a, b\",0.5×\n");
    }

    #[test]
    fn small_figures_keep_their_digits() {
        assert_eq!([1234.6, 45.67, 1.0, 0.031].map(figure), ["1235", "45.7", "1.00", "0.031"]);
    }
}
