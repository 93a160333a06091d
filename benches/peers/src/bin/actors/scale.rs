//! workhive alone with very many live workers, to show whether its costs stay flat.
//!
//! Each timed sample is a process of its own. Otherwise it would reuse pages that an earlier one
//! had touched, which hides page faults and blurs the resident size.

use std::io::{self, Write};
use std::process::{Command, Stdio};
use std::{env, fs};

use workhive_peers::stats::median;
use workhive_peers::{Align, MISSING, Table, figure};

use crate::Result;
use crate::cli::{Scale, ScaleSample};
use crate::contenders::Ask;
use crate::contenders::workhive::Task;
use crate::host::{Host, Threads, Tokio};
use crate::meter::{Meter, Nanos};
use crate::workloads::lifecycle::{idle_bytes, spawn_and_ask};
use crate::workloads::{Load, counters_dropped};

/// The figures of a timed sample. One that the system cannot give is NaN.
const FIGURES: [&str; 4] = ["spawn + first ask, ns", "job, ns", "stop, ns", "resident, MiB"];
type Sample = [f64; FIGURES.len()];

pub fn run(args: &Scale) -> Result<Table> {
    let cases: Vec<(Threads, u64)> = (args.threads.iter())
        .flat_map(|&threads| args.workers.iter().map(move |&workers| (threads, workers)))
        .collect();
    let mut samples = vec![Vec::new(); cases.len()];
    for _ in 0..args.rounds {
        for (&(threads, workers), samples) in cases.iter().zip(&mut samples) {
            samples.push(sample_in_child(threads, workers)?);
        }
    }

    let titles = ["threads", "workers", "heap bytes each"].into_iter().chain(FIGURES);
    let mut table = Table::new(titles.map(|title| (title, Align::Right)));
    for ((threads, workers), samples) in cases.into_iter().zip(samples) {
        let bytes = idle_bytes::<Task>(Load { threads, callers: 1, count: workers });
        let mut row = vec![threads.count().to_string(), workers.to_string(), figure(bytes)];
        row.extend((0..FIGURES.len()).map(|column| {
            let values: Vec<f64> = samples.iter().map(|sample| sample[column]).collect();
            match median(&values) {
                value if value.is_nan() => MISSING.to_owned(),
                value => figure(value),
            }
        }));
        table.push(row);
    }
    Ok(table)
}

/// The child's side of [`sample_in_child`].
pub fn print_sample(args: &ScaleSample) -> Result<()> {
    let figures = Tokio::run(args.threads, sample(args.workers));
    Ok(writeln!(io::stdout(), "{}", figures.map(|value| value.to_string()).join(" "))?)
}

fn sample_in_child(threads: Threads, workers: u64) -> Result<Sample> {
    let output = Command::new(env::current_exe()?)
        .args(["scale-sample", &threads.count().to_string(), &workers.to_string()])
        .stderr(Stdio::inherit())
        .output()?;
    if !output.status.success() {
        return Err(format!("the sample with {workers} workers failed ({})", output.status).into());
    }
    let figures = (String::from_utf8(output.stdout)?.split_whitespace())
        .map(str::parse)
        .collect::<std::result::Result<Vec<f64>, _>>()?;
    Ok(Sample::try_from(figures.as_slice())?)
}

/// A job is one round trip. They go to each worker in turn, so every one finds its worker cold.
async fn sample(workers: u64) -> Sample {
    let each = |meter: Nanos| meter.stop() / workers as f64;
    let mut counters = Vec::with_capacity(workers as usize);

    let meter = Nanos::start();
    for n in 1..=workers {
        counters.push(spawn_and_ask::<Task>(n).await);
    }
    let spawn = each(meter);

    let meter = Nanos::start();
    for (counter, n) in counters.iter().zip(1..) {
        assert_eq!(Task::ask(counter, 1).await, n + 1, "a counter's reply is wrong");
    }
    let job = each(meter);

    let resident = resident_mib().unwrap_or(f64::NAN);

    let meter = Nanos::start();
    for counter in counters {
        Task::stop(counter).await;
    }
    counters_dropped().await;
    [spawn, job, each(meter), resident]
}

/// The whole process's resident memory, on Linux.
fn resident_mib() -> Option<f64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    let kib: f64 = line.trim().strip_suffix("kB")?.trim().parse().ok()?;
    Some(kib / 1024.0)
}
