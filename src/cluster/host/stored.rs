//! A durable entity's state as JSON.

use std::any::Any;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::cluster::model::finite::check_finite;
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
    /// Fails for a state that would not load as it is.
    pub(super) encode: fn(&dyn Any) -> Result<String, String>,
}

impl StateCodec {
    pub(super) const fn of<A: Stored + Serialize + DeserializeOwned>() -> Self {
        let encode = |state: &dyn Any| {
            let encoded =
                catch(|| encode::<A>(state.downcast_ref().expect("it is the entity's own")));
            encoded
                .map_err(|_| "its serde code panicked".to_owned())?
                .map_err(|error| error.to_string())
        };
        Self { version: A::__VERSION, encode }
    }
}

fn encode<A: Serialize + DeserializeOwned>(state: &A) -> Result<String, BoxError> {
    /// How deep `serde_json` lets a text be nested when it reads one.
    const MAX_DEPTH: usize = 128;

    let json = serde_json::to_string(state)?;
    if json.contains("null") {
        check_finite(state)?;
    }
    // Brackets in strings count too, which at worst costs a needless check.
    let depths = json.bytes().scan(0_usize, |depth, byte| {
        *depth = depth.saturating_add_signed(
            isize::from(b"[{".contains(&byte)) - isize::from(b"]}".contains(&byte)),
        );
        Some(*depth)
    });
    if depths.max() >= Some(MAX_DEPTH) {
        serde_json::from_str::<A>(&json)?;
    }
    Ok(json)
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
