//! When periodic work is due.

use std::time::Duration;

use croner::Cron;
use croner::parser::{CronParser, FixedTimeRule, Seconds, Year};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::error::{Result, SchedulerError};
use super::time::{Time, as_micros};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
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
    /// The first time that the work is due, from `start` on.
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
            Self::Cron { .. } | Self::Unknown(_) => self.next(start, start),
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
                let (cron, time_zone) = (parse_line(line)?, parse_zone(zone)?);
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

fn parse_line(line: &str) -> Result<Cron> {
    let parser = CronParser::builder()
        .seconds(Seconds::Optional)
        .year(Year::Disallowed)
        .sloppy_ranges(true)
        // `30 2,14 * * *` names fixed times as much as `30 2 * * *` does.
        .fixed_time_rule(FixedTimeRule::NoWildcard)
        .build();
    parser.parse(&abbreviated(line)).map_err(|error| {
        SchedulerError::invalid(format!(
            "the cron line {line:?} is not valid: {error}; it takes `[second] minute hour day \
             month weekday`, or a name such as `@daily`"
        ))
    })
}

/// The parser knows days and months by three letters, and not by their full names.
fn abbreviated(line: &str) -> String {
    const NAMES: &str = "MONDAY TUESDAY WEDNESDAY THURSDAY FRIDAY SATURDAY SUNDAY JANUARY FEBRUARY \
                         MARCH APRIL JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER";
    let line = line.trim().to_ascii_uppercase().replace("@MIDNIGHT", "@DAILY");
    NAMES.split(' ').fold(line, |line, name| line.replace(name, &name[..3]))
}

fn parse_zone(zone: &str) -> Result<TimeZone> {
    TimeZone::get(zone.trim()).ok().filter(|zone| !zone.is_unknown()).ok_or_else(|| {
        SchedulerError::invalid(format!(
            "the time zone {zone:?} is not known; \
             use an IANA name such as \"Europe/Berlin\" or \"UTC\""
        ))
    })
}
