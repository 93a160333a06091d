//! Conversions to text that cannot fail.

use serde::Serialize;

pub(crate) fn shortened(text: &str, bytes: usize) -> String {
    match (0..=bytes.min(text.len())).rfind(|&end| text.is_char_boundary(end)) {
        Some(end) if end < text.len() => format!("{}…", &text[..end]),
        _ => text.to_owned(),
    }
}

/// For the library's own plain data, which always has a JSON form.
pub(crate) fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("plain data has a JSON form")
}
