//! Draws the README's chart from the figures of the `actors` benchmark.
//!
//! ```text
//! cargo run --release --bin actors -- --csv target/actors.csv
//! cargo run --no-default-features --bin chart -- target/actors.csv ../../docs/actors.svg
//! ```
//!
//! [`panels`] picks the figures, and [`svg`] lays them out.

mod panels;
mod svg;

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

/// A failure here is a message for whoever asked for the chart.
type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Draws the headline workloads of the `actors` benchmark as a bar chart.
#[derive(Parser)]
#[command(name = "chart")]
struct Cli {
    /// The file that `actors --csv` wrote
    csv: PathBuf,
    /// The picture to write
    svg: PathBuf,
}

fn main() -> ExitCode {
    if let Err(error) = draw(&Cli::parse()) {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

/// A bad CSV leaves the old picture as it is.
fn draw(Cli { csv, svg }: &Cli) -> Result<()> {
    let panels = (File::open(csv).map_err(Into::into).and_then(panels::read))
        .map_err(|error| format!("cannot chart {}: {error}", csv.display()))?;
    fs::write(svg, svg::Chart(&panels).to_string())
        .map_err(|error| format!("cannot write {}: {error}", svg.display()).into())
}
