//! The samples of one workload, and the ratio of workhive to its best rival.

use crate::stats::{median, quantile};

/// The part that a contender plays in a ratio.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The numerator.
    Subject,
    /// The rival that gives the highest ratio is the denominator.
    Rival,
    /// Shown, but left out of the ratio.
    Reference,
}

/// One contender's samples.
#[derive(Clone, Debug)]
pub struct Series {
    /// Its column in the report.
    pub contender: &'static str,
    /// Its part in the ratio.
    pub role: Role,
    /// One for each round, and at least one. Lower is better.
    pub samples: Vec<f64>,
}

impl Series {
    /// The median of the samples.
    pub fn median(&self) -> f64 {
        median(&self.samples)
    }
}

/// One workload on one runtime, sampled for every contender in the same rounds.
#[derive(Clone, Debug)]
pub struct Comparison {
    /// What was run.
    pub workload: &'static str,
    /// The runtime's thread count.
    pub threads: usize,
    /// The unit of the samples.
    pub unit: &'static str,
    /// The contenders that took part.
    pub series: Vec<Series>,
}

/// The subject over a rival. Below 1, the subject leads.
///
/// It is taken within each round, where the two ran moments apart, so a change in the machine's
/// speed cancels out. It can therefore differ a little from the quotient of their medians.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ratio {
    /// The denominator.
    pub rival: &'static str,
    /// The median over the rounds.
    pub median: f64,
    /// The quartiles over the rounds, which show how far to trust the median.
    pub middle_half: (f64, f64),
}

impl Ratio {
    fn between(subject: &Series, rival: &Series) -> Self {
        let by_round: Vec<f64> = subject
            .samples
            .iter()
            .zip(&rival.samples)
            .map(|(ours, theirs)| ours / theirs)
            .collect();
        Self {
            rival: rival.contender,
            median: median(&by_round),
            middle_half: (quantile(&by_round, 0.25), quantile(&by_round, 0.75)),
        }
    }
}

impl Comparison {
    /// The ratio to the best rival. `None` without a subject or a rival, or if a rival scored zero.
    pub fn ratio(&self) -> Option<Ratio> {
        let playing = |role| self.series.iter().filter(move |series| series.role == role);
        let subject = playing(Role::Subject).next()?;
        if playing(Role::Rival).any(|rival| rival.samples.contains(&0.0)) {
            return None;
        }
        playing(Role::Rival)
            .map(|rival| Ratio::between(subject, rival))
            .max_by(|a, b| a.median.total_cmp(&b.median))
    }
}

#[cfg(test)]
mod tests {
    use super::{Role::*, *};

    fn ratio(medians: &[(&'static str, Role, f64)]) -> Option<Ratio> {
        let series = (medians.iter())
            .map(|&(contender, role, sample)| Series { contender, role, samples: vec![sample] })
            .collect();
        Comparison { workload: "ask", threads: 1, unit: "ns", series }.ratio()
    }

    #[test]
    fn the_ratio_is_to_the_best_rival_and_not_to_a_reference() {
        let ratio = ratio(&[
            ("ours", Subject, 6.0),
            ("slow", Rival, 12.0),
            ("fast", Rival, 4.0),
            ("bare", Reference, 1.0),
        ])
        .unwrap();
        assert_eq!((ratio.rival, ratio.median), ("fast", 1.5));
    }

    #[test]
    fn a_slowdown_in_the_middle_of_a_round_leaves_the_ratio_alone() {
        let series = vec![
            Series { contender: "ours", role: Subject, samples: vec![1.0, 1.0, 3.0] },
            Series { contender: "theirs", role: Rival, samples: vec![2.0, 6.0, 6.0] },
        ];
        let comparison = Comparison { workload: "ask", threads: 1, unit: "ns", series };
        assert_eq!(comparison.ratio().unwrap().median, 0.5);
    }

    #[test]
    fn there_is_no_ratio_without_both_sides() {
        assert_eq!(ratio(&[("ours", Subject, 6.0)]), None);
        assert_eq!(ratio(&[("theirs", Rival, 6.0)]), None);
        assert_eq!(ratio(&[("ours", Subject, 6.0), ("theirs", Rival, 0.0)]), None);
    }
}
