//! JSON in which stored values are exactly as they are stored. Parsing them would round a number
//! that is too large for 64 bits.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};
use workhive::scheduler::WorkInfo;

use crate::Result;
use crate::text::is_control;

#[derive(Serialize)]
#[serde(transparent)]
pub(crate) struct Object(BTreeMap<String, Box<RawValue>>);

impl Object {
    pub(crate) fn of(value: &impl Serialize) -> Result<Self> {
        Ok(Self(serde_json::from_str(&serde_json::to_string(value)?)?))
    }

    pub(crate) fn with(mut self, key: &str, value: &(impl Serialize + ?Sized)) -> Result<Self> {
        self.0.insert(key.to_owned(), to_raw_value(value)?);
        Ok(self)
    }

    /// Stored text that is damaged, and so is not JSON, becomes a string.
    pub(crate) fn with_stored(self, key: &str, json: Option<&str>) -> Result<Self> {
        match json.map(serde_json::from_str::<&RawValue>) {
            Some(Ok(value)) => self.with(key, value),
            _ => self.with(key, &json),
        }
    }
}

pub(crate) fn work(work: &WorkInfo) -> Result<Object> {
    let failure = work.failure().map(|it| Object::of(it)?.with_stored("data", it.data_json()));
    Object::of(work)?
        .with_stored("output", work.output_json())?
        .with_stored("progress", work.progress_json())?
        .with("failure", &failure.transpose()?)?
        .with("schedule", &work.schedule().map(ToString::to_string))
}

/// The same JSON without line breaks and control characters. JSON can hold a line break or a tab
/// only between its tokens, and any other such character only in a string.
pub(crate) fn on_one_line(json: &str) -> String {
    let mut line = String::with_capacity(json.len());
    for c in json.chars() {
        match c {
            '\n' | '\r' | '\t' => line.push(' '),
            _ if is_control(c) => line += &format!("\\u{:04x}", u32::from(c)),
            _ => line.push(c),
        }
    }
    line
}
