//! A durable entity's state as JSON.

use std::any::Any;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{BoxError, catch};

/// The state of a [durable](crate::cluster::Durable) entity, as an earlier version of its type has
/// stored it. The function that `#[actor(upgrade = …)]` names gets this.
#[derive(Clone, Debug)]
pub struct StoredState {
    pub(super) version: u32,
    pub(super) json: String,
}

impl StoredState {
    /// A state as the store could have it, for testing an upgrade function.
    pub fn new(version: u32, json: impl Into<String>) -> Self {
        Self { version, json: json.into() }
    }

    /// The `version` of the type that stored it. That is 1 for a type that gives none.
    pub fn version(&self) -> u32 {
        self.version
    }

    /// The stored text.
    pub fn json(&self) -> &str {
        &self.json
    }

    /// The state as a `T`, which is usually a copy of the old type.
    ///
    /// # Errors
    ///
    /// If it is no `T`.
    pub fn decode<T: DeserializeOwned>(&self) -> Result<T, BoxError> {
        Ok(serde_json::from_str(&self.json)?)
    }
}

type Upgrade<A> = fn(StoredState) -> Result<A, BoxError>;

/// What `#[actor(durable)]` says of a type.
#[doc(hidden)]
pub trait Stored: Sized + 'static {
    const __VERSION: u32;

    /// Takes from `stored` the fields that serde does not skip.
    fn __restore(&mut self, stored: &mut Self);

    const __UPGRADE: Option<Upgrade<Self>>;
}

/// The functions of a [`Stored`] type, without that type.
#[derive(Clone, Copy)]
pub(crate) struct StateCodec {
    pub(super) version: u32,
    pub(super) encode: fn(&dyn Any) -> Result<String, String>,
    /// Fails for JSON that could not be loaded again.
    pub(super) check: fn(&str) -> Result<(), String>,
}

impl StateCodec {
    pub(super) const fn of<A: Stored + Serialize + DeserializeOwned>() -> Self {
        Self {
            version: A::__VERSION,
            encode: |state| {
                guarded(|| {
                    serde_json::to_string(
                        state.downcast_ref::<A>().expect("it is the entity's own"),
                    )
                })
            },
            // JSON has `null` for a float that is not finite, and its decoder limits nesting.
            check: |json| {
                let is_plain = !json.contains("null")
                    && json.bytes().filter(|it| b"[{".contains(it)).count() < 128;
                if is_plain {
                    Ok(())
                } else {
                    guarded(|| serde_json::from_str::<A>(json).map(drop))
                }
            },
        }
    }
}

fn guarded<T>(code: impl FnOnce() -> serde_json::Result<T>) -> Result<T, String> {
    catch(code)
        .map_err(|_| "its serde code panicked".to_owned())?
        .map_err(|error| error.to_string())
}

/// Puts a stored state into the actor that the factory has built.
pub(super) fn restore<A: Stored + DeserializeOwned>(
    actor: &mut A,
    stored: StoredState,
) -> Result<(), String> {
    let (version, known) = (stored.version, A::__VERSION);
    if version > known {
        return Err(format!(
            "its stored state has version {version}, and this process knows only version {known}"
        ));
    }
    let decoded = match A::__UPGRADE.filter(|_| version < known) {
        Some(upgrade) => upgrade(stored),
        None => stored.decode(),
    };
    let mut decoded = decoded.map_err(|error| {
        format!("its stored state of version {version} does not decode: {error}")
    })?;
    actor.__restore(&mut decoded);
    Ok(())
}
