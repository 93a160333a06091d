//! Checks on what users give the store: names, and values as JSON.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::{Result, SchedulerError, SchedulerErrorKind};
use super::text::shortened;

const LONGEST_NAME: usize = 512;

/// `what` is the sort of name, such as "tag".
pub(crate) fn check_name(what: &str, name: &str) -> Result<()> {
    let fault = if name.is_empty() {
        "is empty".to_owned()
    } else if name.len() > LONGEST_NAME {
        format!("is {} bytes long, and the limit is {LONGEST_NAME}", name.len())
    } else if name.contains('\0') {
        "holds a NUL character, which databases do not store as text".to_owned()
    } else {
        return Ok(());
    };
    Err(SchedulerError::invalid(format!("the {what} {:?} {fault}", shortened(name, 60))))
}

/// `#[derive(Work)]` checks the same rule at compile time. This catches a hand-written `Work`.
pub(crate) fn check_kind(kind: &str) -> Result<()> {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._-:/".contains(&byte);
    if (1..=128).contains(&kind.len()) && kind.bytes().all(allowed) {
        return Ok(());
    }
    Err(SchedulerError::invalid(format!(
        "the kind {kind:?} must be 1 to 128 ASCII letters, digits and `. _ - : /`"
    )))
}

/// `what` names the value, such as "the checkpoint".
pub(crate) fn encode(
    what: impl std::fmt::Display,
    value: &(impl Serialize + ?Sized),
) -> Result<String> {
    serde_json::to_string(value).map_err(|error| {
        SchedulerError::invalid(format!("{what} cannot be stored as JSON: {error}"))
    })
}

pub(crate) fn decode<T: DeserializeOwned>(what: impl std::fmt::Display, json: &str) -> Result<T> {
    serde_json::from_str(json).map_err(|error| {
        let wanted = std::any::type_name::<T>();
        SchedulerError::invalid(format!("{what} does not decode as `{wanted}`: {error}"))
    })
}

pub(crate) fn check_size(what: impl std::fmt::Display, json: &str, limit: usize) -> Result<()> {
    if json.len() <= limit {
        return Ok(());
    }
    let message = format!(
        "{what} is {} bytes, and the limit is {limit}; store the data elsewhere and pass a \
         reference, or raise `max_payload`",
        json.len()
    );
    Err(SchedulerError::new(SchedulerErrorKind::TooLarge, message))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_rule_for_a_kind_is_the_derives() {
        for (kind, is_valid) in include!("../../../macros/src/work_kinds.in") {
            assert_eq!(super::check_kind(kind).is_ok(), is_valid, "{kind:?}");
        }
    }
}
