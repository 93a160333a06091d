//! Conversions to text that cannot fail.

use std::time::Duration;

use jiff::SignedDuration;
use serde::Serialize;

pub(crate) fn shortened(text: &str, bytes: usize) -> String {
    match (0..=bytes.min(text.len())).rfind(|&end| text.is_char_boundary(end)) {
        Some(end) if end < text.len() => format!("{}…", &text[..end]),
        _ => text.to_owned(),
    }
}

/// `text` without what env files and editors put around a setting: white space, invisible marks
/// and a pair of quotes.
pub(crate) fn unwrapped(text: &str) -> &str {
    const QUOTES: [(char, char); 5] =
        [('"', '"'), ('\'', '\''), ('`', '`'), ('“', '”'), ('‘', '’')];
    let is_blank = |c: char| {
        c.is_whitespace()
            || matches!(c, '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{feff}')
    };
    let text = text.trim_matches(is_blank);
    let inside = |&(open, close): &(char, char)| text.strip_prefix(open)?.strip_suffix(close);
    QUOTES.iter().find_map(inside).map_or(text, |text| text.trim_matches(is_blank))
}

/// Such as `1h 30m`.
pub(crate) fn in_words(duration: Duration) -> String {
    format!("{:#}", SignedDuration::try_from(duration).unwrap_or(SignedDuration::MAX))
}

/// For the library's own plain data, which always has a JSON form.
pub(crate) fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("plain data has a JSON form")
}
