//! Tables, which can be printed a part at a time.

use clap::builder::styling::Style;
use unicode_width::UnicodeWidthStr;

use crate::Result;
use crate::output::{BOLD, DIM, Output, PLAIN};
use crate::text::escaped;

/// A longer cell pushes the rest of its own row to the right, and does not widen its column.
const WIDEST_COLUMN: usize = 48;

pub(crate) struct Cell {
    text: String,
    style: Style,
    is_number: bool,
}

impl Cell {
    pub(crate) fn text(text: impl ToString) -> Self {
        Self { text: escaped(&text.to_string()).into_owned(), style: PLAIN, is_number: false }
    }

    pub(crate) fn optional(text: Option<impl ToString>) -> Self {
        Self::text(text.map(|text| text.to_string()).unwrap_or_default())
    }

    /// It is aligned to the right.
    pub(crate) fn number(number: impl ToString) -> Self {
        let cell = Self::text(number);
        Self { style: if cell.text == "0" { DIM } else { PLAIN }, is_number: true, ..cell }
    }

    pub(crate) fn styled(self, style: Style) -> Self {
        Self { style, ..self }
    }
}

pub(crate) struct Table {
    /// Emptied once they are printed.
    titles: Vec<String>,
    widths: Vec<usize>,
}

impl Table {
    pub(crate) fn new(titles: &[&str]) -> Self {
        let widths = titles.iter().map(|title| title.len()).collect();
        Self { titles: titles.iter().map(|title| title.to_uppercase()).collect(), widths }
    }

    /// The columns grow to fit these rows, and the first rows come with the titles.
    pub(crate) fn print(
        &mut self,
        rows: impl IntoIterator<Item = Vec<Cell>>,
        out: &mut Output,
    ) -> Result {
        let rows = Vec::from_iter(rows);
        for (index, cell) in rows.iter().flat_map(|row| row.iter().enumerate()) {
            self.widths[index] = self.widths[index].max(cell.text.width().min(WIDEST_COLUMN));
        }
        if let Some(first) = rows.first().filter(|_| !self.titles.is_empty()) {
            let titles = self.titles.drain(..).zip(first);
            let titles =
                titles.map(|(text, below)| Cell { text, style: BOLD, is_number: below.is_number });
            let titles = Vec::from_iter(titles);
            self.print_row(&titles, out)?;
        }
        rows.iter().try_for_each(|row| self.print_row(row, out))
    }

    fn print_row(&self, row: &[Cell], out: &mut Output) -> Result {
        // Spaces are written only before text, so that no line ends in them.
        let mut spaces = 0;
        for (cell, width) in row.iter().zip(&self.widths) {
            let spare = width.saturating_sub(cell.text.width());
            let (before, after) = if cell.is_number { (spare, 0) } else { (0, spare) };
            spaces += before;
            if !cell.text.is_empty() {
                out.own_text(&" ".repeat(std::mem::take(&mut spaces)))?;
                out.part(cell.style, &cell.text)?;
            }
            spaces += after + 2;
        }
        out.own_text("\n")
    }
}
