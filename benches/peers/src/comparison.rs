//! The samples of one workload, and the ratio of workhive to its best rival.

use crate::stats::{median, quantile};

/// The part that a contender plays in a ratio.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The numerator.
    Subject,
    /// The rival with the lowest median is the denominator.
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

/// The subject over its best rival. Below 1, the subject leads.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ratio {
    /// The best rival.
    pub rival: &'static str,
    /// The ratio of the two medians.
    pub of_medians: f64,
    /// The quartiles of the ratios within each round, which show how far to trust `of_medians`.
    pub middle_half: (f64, f64),
}

impl Comparison {
    /// `None` without a subject, without a rival, or where the best rival's median is zero.
    pub fn ratio(&self) -> Option<Ratio> {
        let playing = |role| self.series.iter().filter(move |series| series.role == role);
        let subject = playing(Role::Subject).next()?;
        let rival = playing(Role::Rival)
            .min_by(|a, b| a.median().total_cmp(&b.median()))
            .filter(|rival| rival.median() > 0.0)?;
        let by_round: Vec<f64> = (subject.samples.iter().zip(&rival.samples))
            .filter(|&(_, &theirs)| theirs > 0.0)
            .map(|(ours, theirs)| ours / theirs)
            .collect();
        Some(Ratio {
            rival: rival.contender,
            of_medians: subject.median() / rival.median(),
            middle_half: (quantile(&by_round, 0.25), quantile(&by_round, 0.75)),
        })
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
        assert_eq!((ratio.rival, ratio.of_medians), ("fast", 1.5));
    }

    #[test]
    fn there_is_no_ratio_without_both_sides() {
        assert_eq!(ratio(&[("ours", Subject, 6.0)]), None);
        assert_eq!(ratio(&[("theirs", Rival, 6.0)]), None);
        assert_eq!(ratio(&[("ours", Subject, 6.0), ("theirs", Rival, 0.0)]), None);
    }
}
