//! When periodic work is due.

use std::fmt;
use std::time::Duration;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::cron;
use super::error::{Result, SchedulerError};
use super::text::{in_words, unwrapped};
use super::time::{Time, as_micros};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Recurrence {
    Every {
        #[serde(with = "as_micros")]
        interval: Duration,
        /// The last part of each interval, in which the work runs.
        #[serde(with = "as_micros")]
        flex: Duration,
    },
    Cron {
        line: String,
        zone: String,
    },
    /// A schedule stored by a later version of workhive. The work still counts as periodic.
    #[serde(untagged)]
    Unknown(serde_json::Value),
}

impl Recurrence {
    /// The first time that the work is due, from `start` on. This is where a request's schedule is
    /// checked; a stored schedule only goes through [`next`](Self::next).
    pub(crate) fn first(&self, start: Time) -> Result<Time> {
        match self {
            Self::Every { interval, .. } if *interval < Duration::from_millis(1) => {
                Err(SchedulerError::invalid(format!(
                    "the interval of periodic work must be at least 1 ms, but it is {interval:?}"
                )))
            }
            Self::Every { interval, flex } if flex.is_zero() || flex > interval => {
                Err(SchedulerError::invalid(format!(
                    "the flex, {flex:?}, must be more than zero and at most the interval, \
                     {interval:?}"
                )))
            }
            Self::Every { interval, flex } => Ok(start.plus(*interval - *flex)),
            Self::Cron { line, .. } => cron::check(line).and_then(|()| self.next(start, start)),
            Self::Unknown(_) => self.next(start, start),
        }
    }

    /// The first due time that is later than `after`. For an interval, the due times are `anchor`
    /// plus any whole number of intervals.
    pub(crate) fn next(&self, anchor: Time, after: Time) -> Result<Time> {
        match self {
            Self::Every { .. } if after < anchor => Ok(anchor),
            Self::Every { interval, .. } => {
                let interval = Time(0).plus(*interval).0.max(1);
                Ok(Time(after.0 - (after.0 - anchor.0) % interval + interval).min(Time::FAR))
            }
            Self::Cron { line, zone } => {
                let (cron, time_zone) = (cron::parse(line)?, parse_zone(zone)?);
                let second =
                    Timestamp::from_second(after.0.div_euclid(1_000_000)).unwrap_or(Timestamp::MAX);
                match cron.find_next_occurrence(&second.to_zoned_datetime(time_zone), false) {
                    Ok(next) => Ok(Time(next.timestamp().as_microsecond())),
                    Err(_) => Err(SchedulerError::invalid(format!(
                        "the cron line {line:?} matches no time to come"
                    ))),
                }
            }
            Self::Unknown(recurrence) => Err(SchedulerError::invalid(format!(
                "this version of workhive does not know the schedule {recurrence}"
            ))),
        }
    }
}

impl fmt::Display for Recurrence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Every { interval, flex } if flex == interval => {
                write!(f, "every {}", in_words(*interval))
            }
            Self::Every { interval, flex } => {
                write!(f, "every {}, in the last {}", in_words(*interval), in_words(*flex))
            }
            Self::Cron { line, zone } => write!(f, "cron {line} in {zone}"),
            Self::Unknown(stored) => stored.fmt(f),
        }
    }
}

fn parse_zone(zone: &str) -> Result<TimeZone> {
    TimeZone::get(unwrapped(zone)).ok().filter(|zone| !zone.is_unknown()).ok_or_else(|| {
        SchedulerError::invalid(format!(
            "the time zone {zone:?} is not known; \
             use an IANA name such as \"Europe/Berlin\" or \"UTC\""
        ))
    })
}
