//! Ids, states, durations, times and addresses, as people type them. What could mean two things is
//! refused.

use std::ffi::OsStr;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::{Duration, SystemTime};

use clap::builder::{PossibleValue, TypedValueParser};
use jiff::tz::TimeZone;
use jiff::{Span, SpanRelativeTo, Timestamp, civil};
use workhive::scheduler::WorkState::{
    Backoff, Blocked, Cancelled, Failed, Pending, Running, Succeeded,
};
use workhive::scheduler::{WorkId, WorkState};

pub(crate) type States = &'static [WorkState];

pub(crate) const UNFINISHED: States = &[Pending, Backoff, Blocked, Running];

const OUT_OF_RANGE: &str = "this system cannot represent that time";

/// Each state or set of states, with its name and then the other words for it.
const STATES: [(States, &[&str]); 9] = [
    (&[Pending], &["pending", "queued", "enqueued", "scheduled", "available"]),
    (&[Running], &["running", "active", "executing", "inprogress"]),
    (&[Backoff], &["backoff", "backingoff", "retry", "retrying", "retryable"]),
    (&[Blocked], &["blocked"]),
    (&[Succeeded], &["succeeded", "succeed", "success", "successful", "completed", "ok"]),
    (
        &[Failed],
        &["failed", "fail", "failure", "failures", "error", "errored", "dead", "discarded"],
    ),
    (&[Cancelled], &["cancelled", "canceled", "cancel"]),
    (UNFINISHED, &["unfinished"]),
    (&[Succeeded, Failed, Cancelled], &["finished"]),
];

fn states(text: &str) -> Result<States, String> {
    let word = text.to_lowercase().replace(|c: char| c.is_whitespace() || "-_".contains(c), "");
    let found = STATES.iter().find(|(_, words)| words.contains(&word.as_str()));
    found.map(|(states, _)| *states).ok_or_else(|| {
        format!("the states are {}", Vec::from_iter(STATES.map(|(_, words)| words[0])).join(", "))
    })
}

/// Parses with [`states`], and gives their names to `--help` and to the shells' completions.
#[derive(Clone)]
pub(crate) struct StatesParser;

impl TypedValueParser for StatesParser {
    type Value = States;

    fn parse_ref(
        &self,
        command: &clap::Command,
        arg: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<States, clap::Error> {
        states.parse_ref(command, arg, value)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(STATES.iter().map(|(_, words)| PossibleValue::new(words[0]))))
    }
}

/// The console writes an id as `#12`.
pub(crate) fn id(text: &str) -> Result<WorkId, &'static str> {
    let id = text.trim().trim_start_matches('#').parse();
    id.map_err(|_| "an id is a whole number; put spaces between several")
}

pub(crate) fn duration(text: &str) -> Result<Duration, &'static str> {
    let text = text.trim();
    let has_capital_m = text.split(|c: char| !c.is_alphabetic()).any(|unit| unit == "M");
    match text.parse::<f64>() {
        Ok(0.0) => return Ok(Duration::ZERO),
        Ok(_) => return Err("give a unit, as in 30s, 15m, 12h or 7d"),
        Err(_) if has_capital_m && !text.starts_with(['P', 'p']) => {
            return Err("M could be minutes or months; write m for minutes, or give days");
        }
        // `1,000s` would be read as one second.
        Err(_)
            if text
                .split(',')
                .skip(1)
                .any(|rest| rest.starts_with(|c: char| c.is_ascii_digit())) =>
        {
            return Err("write a number without commas, and a fraction with a point");
        }
        Err(_) => {}
    }
    let words = Vec::from_iter(text.split_whitespace().filter(|word| *word != "and"));
    let span = words.join(" ").to_lowercase().parse::<Span>();
    let span = span.map_err(
        |_| "write a duration such as 90s, 1.5h, 1h30m, \"2 days\" or 1w; days are whole",
    )?;
    let duration = span.to_duration(SpanRelativeTo::days_are_24_hours());
    let duration = duration.map_err(|_| "months and years vary in length; give days or weeks")?;
    duration.try_into().map_err(|_| "a duration cannot be negative")
}

/// A date, perhaps with a time of day. Without an offset, it is in the system's zone.
pub(crate) fn date_and_time(text: &str) -> Result<SystemTime, &'static str> {
    let text = text.trim().to_uppercase().replace(" UTC", "Z");
    if let Ok(moment) = text.parse::<Timestamp>() {
        return moment.try_into().map_err(|_| OUT_OF_RANGE);
    }
    let advice = "write a time such as 2027-01-31, \"2027-01-31 09:00\" or 2027-01-31T09:00:00Z";
    in_system_zone(text.parse().map_err(|_| advice)?)
}

fn in_system_zone(local: civil::DateTime) -> Result<SystemTime, &'static str> {
    let moment = TimeZone::system().to_ambiguous_timestamp(local).unambiguous();
    let moment =
        moment.map_err(|_| "the clocks change at that time; add the offset, as in +01:00")?;
    moment.try_into().map_err(|_| OUT_OF_RANGE)
}

/// As [`date_and_time`], or a time that is counted back from now.
pub(crate) fn past_time(text: &str) -> Result<SystemTime, &'static str> {
    let (text, now) = (text.trim(), TimeZone::system().to_datetime(Timestamp::now()));
    let yesterday = now.date().yesterday().unwrap_or(now.date());
    let starts_with_year = text.split_once('-').is_some_and(|(year, _)| year.len() == 4);
    match text.to_lowercase().as_str() {
        "now" => Ok(SystemTime::now()),
        "today" => in_system_zone(now.date().into()),
        "yesterday" => in_system_zone(yesterday.into()),
        _ if starts_with_year || text.contains('/') => date_and_time(text),
        // A time of day means the last time that the clock showed it.
        clock if clock.contains(':') => {
            let padding = if clock.find(':') == Some(1) { "0" } else { "" };
            let time = format!("{padding}{clock}").parse::<civil::Time>().ok();
            let time = time.filter(|_| clock.chars().all(|c| c.is_ascii_digit() || c == ':'));
            let time = time.ok_or("write a time of day on the 24-hour clock, such as 22:30")?;
            in_system_zone(
                if time <= now.time() { now.date() } else { yesterday }.to_datetime(time),
            )
        }
        _ => {
            let ago = duration(text.trim_start_matches('-').trim_end_matches("ago"))?;
            Ok(SystemTime::now().checked_sub(ago).unwrap_or(SystemTime::UNIX_EPOCH))
        }
    }
}

pub(crate) fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let text = text.trim();
    match text.strip_prefix("localhost:").unwrap_or(text).parse::<u16>() {
        Ok(port) => Ok((Ipv4Addr::LOCALHOST, port).into()),
        Err(_) => text
            .parse()
            .map_err(|_| "give a port, or an IP address and a port such as 127.0.0.1:7070"),
    }
}
