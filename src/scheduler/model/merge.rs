//! Making one input out of the outputs of several parents.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// How the outputs of its parents become a work's [`input`](crate::scheduler::WorkContext::input).
/// They are taken in the order in which the parents were scheduled.
///
/// | outputs | overwriting | array-creating |
/// | --- | --- | --- |
/// | `{"a": 1, "b": 2}`, `{"a": 3}` | `{"a": 3, "b": 2}` | `{"a": [1, 3], "b": [2]}` |
/// | `{"a": [1, 2]}`, `{"a": 3}` | `{"a": 3}` | `{"a": [1, 2, 3]}` |
/// | `1`, `2` | `2` | `[1, 2]` |
///
/// Both pass over an output of `()`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Merger(pub(crate) Method);

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Method {
    #[default]
    Overwriting,
    ArrayCreating,
    Named(String),
}

impl Merger {
    /// Later outputs overwrite earlier ones, field by field. This is the default.
    pub fn overwriting() -> Self {
        Self(Method::Overwriting)
    }

    /// Each field becomes an array of its values.
    pub fn array_creating() -> Self {
        Self(Method::ArrayCreating)
    }

    /// The function that was [registered](crate::scheduler::Scheduler::register_merger) as `name`.
    pub fn named(name: impl Into<String>) -> Self {
        Self(Method::Named(name.into()))
    }
}

impl Method {
    pub(crate) fn name(&self) -> Option<&str> {
        match self {
            Self::Named(name) => Some(name),
            _ => None,
        }
    }

    /// Merges by a built-in method; the caller handles `Named`. Takes and returns JSON.
    pub(crate) fn merge(&self, outputs: &[String]) -> serde_json::Result<String> {
        if let ([only], Self::Overwriting) = (outputs, self) {
            return Ok(only.clone());
        }
        let mut values: Vec<Value> =
            outputs.iter().map(|json| serde_json::from_str(json)).collect::<Result<_, _>>()?;
        values.retain(|value| !value.is_null());
        let merged = match self {
            Self::ArrayCreating => gather(values),
            _ => values.into_iter().fold(Value::Null, overwrite),
        };
        Ok(merged.to_string())
    }
}

fn overwrite(earlier: Value, later: Value) -> Value {
    match (earlier, later) {
        (Value::Object(mut fields), Value::Object(newer)) => {
            fields.extend(newer);
            fields.into()
        }
        (_, later) => later,
    }
}

fn gather(values: Vec<Value>) -> Value {
    fn append(array: &mut Vec<Value>, value: Value) {
        match value {
            Value::Array(items) => array.extend(items),
            item => array.push(item),
        }
    }

    if values.is_empty() || !values.iter().all(Value::is_object) {
        let mut array = Vec::new();
        values.into_iter().for_each(|value| append(&mut array, value));
        return array.into();
    }
    let mut arrays = Map::new();
    for value in values {
        let Value::Object(fields) = value else { continue };
        for (field, value) in fields {
            if let Value::Array(array) = arrays.entry(field).or_insert(Value::Array(Vec::new())) {
                append(array, value);
            }
        }
    }
    arrays.into()
}
