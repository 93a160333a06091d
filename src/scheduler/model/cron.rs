//! Reading a cron line. `croner` parses it, after the spellings that it lacks are rewritten.

use croner::Cron;
use croner::parser::{CronParser, FixedTimeRule, Seconds, Year};

use super::error::{Result, SchedulerError};
use super::text::unwrapped;

struct Field {
    unit: &'static str,
    first: u32,
    /// How many values there are.
    count: u32,
    /// The names of the values, from `first` on.
    names: &'static str,
}

const WEEKDAYS: &str = "SUNDAY MONDAY TUESDAY WEDNESDAY THURSDAY FRIDAY SATURDAY";
const MONTHS: &str =
    "JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER";

const FIELDS: [Field; 6] = [
    Field { unit: "seconds", first: 0, count: 60, names: "" },
    Field { unit: "minutes", first: 0, count: 60, names: "" },
    Field { unit: "hours", first: 0, count: 24, names: "" },
    Field { unit: "days", first: 1, count: 31, names: "" },
    Field { unit: "months", first: 1, count: 12, names: MONTHS },
    Field { unit: "weekdays", first: 0, count: 7, names: WEEKDAYS },
];

/// Parses a line that may be stored, so it must accept all that any released version accepted.
pub(super) fn parse(line: &str) -> Result<Cron> {
    let parser = CronParser::builder()
        .seconds(Seconds::Optional)
        .year(Year::Disallowed)
        .sloppy_ranges(true)
        // `30 2,14 * * *` names fixed times as much as `30 2 * * *` does.
        .fixed_time_rule(FixedTimeRule::NoWildcard)
        .build();
    let mut text = normalized(line);
    if let Some(fields) = fields(&text) {
        let rewrite = |(field, list): (&Field, &str)| {
            let items = list.split(',').map(|item| field.split_range(item).unwrap_or(item.into()));
            items.collect::<Vec<_>>().join(",")
        };
        text = fields.into_iter().map(rewrite).collect::<Vec<_>>().join(" ");
    }
    parser.parse(&text).map_err(|error| {
        let forms = "it takes `[second] minute hour day month weekday`, or a name such as `@daily`";
        invalid(line, &advice(&text).map_or_else(|| format!("{error}; {forms}"), str::to_owned))
    })
}

/// Refuses a new line that parses, but would not run at the times that its author meant.
pub(super) fn check(line: &str) -> Result<()> {
    parse(line)?;
    let text = normalized(line);
    let fields = fields(&text).unwrap_or_default();
    for pair in fields.windows(2) {
        let (before, step) = (pair[0].1, pair[1].1);
        if step.starts_with('/') && (before.ends_with('*') || before.contains('-')) {
            let why = format!(
                "the space before `{step}` makes it a field of its own; write `{before}{step}` for \
                 one field, or `{before} *{step}` for two"
            );
            return Err(invalid(line, &why));
        }
    }
    for (Field { unit, count, .. }, list) in fields {
        let steps = list.split(',').filter_map(|item| item.split_once('/')?.1.parse::<u32>().ok());
        if let Some(step) = steps.max().filter(|step| step > count) {
            let why = format!(
                "a step starts again after {count} {unit}, so `/{step}` cannot mean every {step} \
                 {unit}; use `WorkRequest::every` with that interval, or put a step in a larger \
                 field, as in `0 */2 * * *` for every two hours"
            );
            return Err(invalid(line, &why));
        }
    }
    Ok(())
}

/// The line in capitals, with plain hyphens, and with days and months by three letters.
fn normalized(line: &str) -> String {
    let line = unwrapped(line).to_ascii_uppercase().replace("@MIDNIGHT", "@DAILY");
    let line = line.replace(['‐', '‑', '–', '—', '−'], "-");
    let names = WEEKDAYS.split(' ').chain(MONTHS.split(' '));
    names.fold(line, |line, name| line.replace(name, &name[..3]))
}

/// Each field with its text, or `None` if there are not five or six.
fn fields(line: &str) -> Option<Vec<(&'static Field, &str)>> {
    let texts: Vec<_> = line.split_whitespace().collect();
    let omitted = FIELDS.len().checked_sub(texts.len()).filter(|omitted| *omitted <= 1)?;
    Some(FIELDS[omitted..].iter().zip(texts).collect())
}

impl Field {
    /// Rewrites a range that wraps around, such as `FRI-MON` or `22-2/2`, as two that do not. Gives
    /// `None` for any other item.
    fn split_range(&self, item: &str) -> Option<String> {
        let (range, step) = item.split_once('/').unwrap_or((item, "1"));
        let (from, to) = range.split_once('-')?;
        let (start, end, step) = (self.value(from)?, self.value(to)?, step.parse::<u16>().ok()?);
        // The parser reads `SAT-SUN` by itself. Months differ in length, so a step cannot be
        // carried from the days of one into the next.
        if start <= end || to == "SUN" || step == 0 || (self.unit == "days" && step > 1) {
            return None;
        }
        let (step, past_last) = (u32::from(step), self.first + self.count);
        let resumes = start + (past_last - start).next_multiple_of(step) - self.count;
        let ranges = [(start, past_last - 1), (resumes, end)].into_iter();
        let ranges = ranges.filter(|(start, end)| start <= end);
        let ranges = ranges.map(|(start, end)| format!("{start}-{end}/{step}"));
        Some(ranges.collect::<Vec<_>>().join(",")).filter(|list| !list.is_empty())
    }

    fn value(&self, text: &str) -> Option<u32> {
        let mut names = self.names.split_whitespace().zip(self.first..);
        let named = names.find(|(name, _)| name[..3] == *text).map(|(_, value)| value);
        // Sunday is 7 as well as 0.
        let last = if self.unit == "weekdays" { 7 } else { self.first + self.count - 1 };
        named.or(text.parse().ok()).filter(|value| (self.first..=last).contains(value))
    }
}

/// What to write in place of a form from another dialect of cron, or of a common slip.
fn advice(line: &str) -> Option<&'static str> {
    let words = || line.split_whitespace();
    Some(if ["@EVERY", "EVERY ", "RATE("].iter().any(|form| line.starts_with(form)) {
        "for an interval, use `WorkRequest::every` in place of `WorkRequest::cron`"
    } else if line.starts_with("CRON_TZ") || line.starts_with("TZ=") {
        "leave the time zone out of the line, and give it as the `zone` of `WorkRequest::cron`"
    } else if words().any(|word| word.starts_with('#')) {
        "leave out the `#` comment"
    } else if words().any(|word| word == "-" || word.ends_with([',', '/', '-'])) {
        "a list, a range or a step has a space in it or is unfinished; write `1,15`, `1-5` or `*/5`"
    } else if words().count() > FIELDS.len() {
        "it has more than the fields `[second] minute hour day month weekday`; leave out any year \
         or command"
    } else {
        return None;
    })
}

fn invalid(line: &str, why: &str) -> SchedulerError {
    SchedulerError::invalid(format!("the cron line {line:?} is not valid: {why}"))
}
