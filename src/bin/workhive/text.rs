//! Text for a terminal.

use std::borrow::Cow;
use std::time::{Duration, SystemTime};

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

/// Whether a terminal would act on `c` instead of showing it: a control character, or a mark that
/// breaks the line or changes the direction of the text.
pub(crate) fn is_control(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` on one line, with each such character written as an escape.
pub(crate) fn escaped(text: &str) -> Cow<'_, str> {
    if !text.contains(is_control) {
        return text.into();
    }
    let mut shown = String::new();
    for c in text.chars() {
        if is_control(c) { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown.into()
}

/// In the system's zone, in a form that `--since` takes.
pub(crate) fn local_time(time: SystemTime) -> String {
    let time = Timestamp::try_from(time).unwrap_or(Timestamp::MAX);
    time.to_zoned_datetime(TimeZone::system()).strftime("%Y-%m-%d %H:%M:%S%:z").to_string()
}

/// Such as `1h 30m 5s`. Only a duration of under ten seconds has a fraction.
pub(crate) fn in_words(duration: Duration) -> String {
    let rounded = match duration.as_secs() {
        ..10 => SignedDuration::from_millis(duration.as_millis() as i64),
        seconds => SignedDuration::from_secs(seconds.try_into().unwrap_or(i64::MAX)),
    };
    format!("{rounded:#}")
}

pub(crate) fn pieces_of_work(count: usize) -> String {
    format!("{count} {} of work", if count == 1 { "piece" } else { "pieces" })
}
