//! Lays the samples out, with the settings behind them.

use std::thread;

use anyhow::Result;
use workhive_peers::Align::{Left, Right};
use workhive_peers::stats::median;
use workhive_peers::{Comparison, MISSING, Ratio, Role, Series, Table, figure};

use crate::contenders::Contender;
use crate::database::Site;
use crate::rounds::{Heat, Lane};
use crate::workloads::Unit;

/// The database and each contender's settings.
pub async fn preamble(site: &Site, contenders: &[&Contender]) -> Result<String> {
    let cores = thread::available_parallelism()?;
    let mut text = format!("{}; {cores} cores.\n\n", site.describe().await?);
    for Contender { name, settings, .. } in contenders {
        text += &format!("- {name}: {settings}\n");
    }
    Ok(text)
}

/// For a reader: a row for each figure, with every contender's median and workhive's ratios.
pub fn summary(heats: &[Heat]) -> Table {
    let contenders = || heats.iter().take(1).flat_map(|heat| &heat.lanes).map(|l| l.contender);
    let reference = contenders().find(|contender| contender.role == Role::Reference);
    let reference = reference.map(|contender| format!("to {}", contender.name));
    let variants = contenders().filter(|contender| contender.role == Role::Subject).skip(1);
    let variants = Vec::from_iter(variants.map(|it| format!("{} to best peer", it.name)));
    let mut table = Table::new(
        [("workload", Left), ("unit", Left)]
            .into_iter()
            .chain(contenders().map(|contender| (contender.name, Right)))
            .chain([("to best peer", Right), ("best peer", Left)])
            .chain(reference.iter().chain(&variants).map(|title| (title.as_str(), Right))),
    );
    for heat in heats {
        for (index, &unit) in heat.workload.units().iter().enumerate() {
            let mut row = vec![heat.workload.to_string(), unit.label().to_owned()];
            row.extend(heat.lanes.iter().map(|lane| match &values(lane, index)[..] {
                [] => MISSING.to_owned(),
                values => figure(median(values)),
            }));
            let ratio = |subject, against| ratio(heat, subject, index, unit, against);
            let to_peer = ratio(0, Role::Rival);
            row.extend([speed(to_peer), to_peer.map_or(MISSING, |ratio| ratio.rival).to_owned()]);
            if reference.is_some() {
                row.push(speed(ratio(0, Role::Reference)));
            }
            row.extend((1..=variants.len()).map(|subject| speed(ratio(subject, Role::Rival))));
            table.push(row);
        }
    }
    table
}

/// How to read the summary, and which samples the time limit cut short.
pub fn notes(heats: &[Heat]) -> String {
    let mut text = String::from(
        "Figures are medians over the rounds. A ratio is workhive's speed over the other's, taken \
         within each round: above 1, workhive leads. Every database is analysed, off the clock, \
         before a drain.\n\n",
    );
    for Heat { workload, load, lanes } in heats {
        let (about, count, limit) = (workload.about(), load.count, load.limit);
        text += &format!("- {workload}: {about}. Ends after {count} items or {limit:?}");
        let cut_short: Vec<String> = (lanes.iter())
            .filter_map(|lane| {
                let fewest = lane.samples.iter().map(|sample| sample.items).min()?;
                (fewest < count).then(|| format!("{} {fewest}", lane.contender.name))
            })
            .collect();
        if !cut_short.is_empty() {
            text += &format!(" (fewest items when time ran out: {})", cut_short.join(", "));
        }
        text += ".\n";
    }
    text
}

/// For a program: a row for each figure of each sample, unrounded.
pub fn samples(heats: &[Heat]) -> Table {
    let columns = ["workload", "contender", "round", "items", "unit", "value"];
    let mut table = Table::new(columns.map(|title| (title, Left)));
    for Heat { workload, lanes, .. } in heats {
        for lane in lanes {
            for (round, sample) in (1_u64..).zip(&lane.samples) {
                for (unit, value) in workload.units().iter().zip(&sample.values) {
                    table.push(vec![
                        workload.to_string(),
                        lane.contender.name.to_owned(),
                        round.to_string(),
                        sample.items.to_string(),
                        unit.label().to_owned(),
                        value.to_string(),
                    ]);
                }
            }
        }
    }
    table
}

fn values(lane: &Lane, index: usize) -> Vec<f64> {
    lane.samples.iter().map(|sample| sample.values[index]).collect()
}

/// The time of one of workhive's settings, counted from 0, over that of the best contender in the
/// role `against`.
fn ratio(heat: &Heat, subject: usize, index: usize, unit: Unit, against: Role) -> Option<Ratio> {
    let subject =
        heat.lanes.iter().filter(|lane| lane.contender.role == Role::Subject).nth(subject)?;
    let series = heat.lanes.iter().filter(|lane| !lane.samples.is_empty()).filter_map(|lane| {
        let role = match lane.contender.role {
            _ if std::ptr::eq(lane, subject) => Role::Subject,
            role if role == against => Role::Rival,
            _ => return None,
        };
        let samples = values(lane, index).into_iter().map(|value| unit.cost(value)).collect();
        Some(Series { contender: lane.contender.name, role, samples })
    });
    Comparison { workload: "", threads: 0, unit: "", series: series.collect() }.ratio()
}

fn speed(ratio: Option<Ratio>) -> String {
    ratio.map_or(MISSING.to_owned(), |ratio| format!("{:.2}×", ratio.median.recip()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::{Sample, Workload};

    /// The three ratio cells of the first row.
    fn ratios(workload: Workload, values: [f64; 4]) -> Vec<String> {
        let cast = [
            ("ours", Role::Subject),
            ("a", Role::Rival),
            ("b", Role::Rival),
            ("bare", Role::Reference),
        ];
        let lanes = cast.into_iter().zip(values).map(|((name, role), value)| {
            let open = |_, _| unreachable!();
            let contender = Contender { name, role, settings: "", unfinished: "", open };
            let samples = vec![Sample { items: 1, values: vec![value; 2] }];
            Lane { contender: Box::leak(Box::new(contender)), samples }
        });
        let heat = Heat { workload, load: workload.default_load(), lanes: lanes.collect() };
        let table = summary(&[heat]).to_string();
        let row = table.lines().nth(2).unwrap();
        row.split('|').skip(7).take(3).map(|cell| cell.trim().to_owned()).collect()
    }

    #[test]
    fn the_best_peer_has_the_highest_rate() {
        assert_eq!(ratios(Workload::Drain, [60.0, 10.0, 40.0, 120.0]), ["1.50×", "b", "0.50×"]);
    }

    #[test]
    fn the_best_peer_has_the_lowest_latency() {
        assert_eq!(ratios(Workload::Latency, [2.0, 3.0, 8.0, 1.0]), ["1.50×", "a", "0.50×"]);
    }
}
