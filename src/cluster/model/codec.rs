//! Arguments and outputs as bytes: MessagePack, with the names of fields and variants.
//!
//! An input is its arguments, one after the other. So one job's output is the input of a job that
//! takes one argument.

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::failure::Failure;
use super::ids::EntityId;
use crate::error::{ErrorKind, catch};

/// How deep a value may be nested. A deeper one could overflow the stack of its decoder.
const MAX_DEPTH: usize = 128;

/// MessagePack's `nil`.
const NIL: &[u8] = &[0xc0];

/// An argument or output of a remote job. It is implemented for every type that has serde's
/// `Serialize` and `DeserializeOwned`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be sent to or from an entity",
    label = "this must be a type that serde can serialise and deserialise",
    note = "add `#[derive(Serialize, Deserialize)]` to it, or move this job to a plain `#[jobs]` block"
)]
pub trait RemoteValue: Sized {
    #[doc(hidden)]
    fn __encode(&self, to: &mut Vec<u8>) -> Result<(), String>;

    #[doc(hidden)]
    fn __decode(from: &mut &[u8]) -> Result<Self, String>;
}

#[diagnostic::do_not_recommend]
impl<T: Serialize + DeserializeOwned> RemoteValue for T {
    fn __encode(&self, to: &mut Vec<u8>) -> Result<(), String> {
        guarded(|| rmp_serde::encode::write_named(to, self))
    }

    fn __decode(from: &mut &[u8]) -> Result<Self, String> {
        let mut decoder = rmp_serde::Deserializer::new(from);
        decoder.set_max_depth(MAX_DEPTH);
        guarded(|| T::deserialize(&mut decoder))
    }
}

/// A value's serde code is the user's, and its panic must fail only one call.
fn guarded<T, E: ToString>(code: impl FnOnce() -> Result<T, E>) -> Result<T, String> {
    catch(code).map_err(|_| "its serde code panicked".to_owned())?.map_err(|it| it.to_string())
}

/// Values that are being encoded.
#[derive(Debug)]
pub struct Encoder(Result<Vec<u8>, String>);

impl Encoder {
    #[doc(hidden)]
    pub fn new() -> Self {
        Self(Ok(Vec::new()))
    }

    #[doc(hidden)]
    pub fn argument<T: RemoteValue>(self, value: &T) -> Self {
        Self(self.0.and_then(|mut bytes| value.__encode(&mut bytes).map(|()| bytes)))
    }

    /// `part` is "input" or "output".
    pub(crate) fn finish(
        self,
        limit: usize,
        entity: &EntityId,
        method: &str,
        part: &str,
    ) -> Result<Bytes, Failure> {
        let (kind, problem) = match self.0 {
            Ok(bytes) if bytes.len() <= limit => return Ok(bytes.into()),
            Ok(bytes) => {
                let advice = "send less, or raise the cluster's `max_message`";
                let size = bytes.len();
                (
                    ErrorKind::TooLarge,
                    format!("has {size} bytes, and the limit is {limit}; {advice}"),
                )
            }
            Err(error) => (ErrorKind::Invalid, format!("cannot be encoded: {error}")),
        };
        Err(Failure::new(kind, entity, format_args!("the {part} of `{method}` {problem}")))
    }
}

/// Values that are being decoded.
#[derive(Debug)]
pub struct Decoder<'a> {
    rest: &'a [u8],
    taken: usize,
}

impl<'a> Decoder<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, taken: 0 }
    }

    /// An argument that the caller did not send is `None`, if it is an `Option`.
    ///
    /// # Errors
    ///
    /// If the argument is missing, or is no `T`.
    pub fn next<T: RemoteValue>(&mut self) -> Result<T, String> {
        self.taken += 1;
        if self.rest.is_empty() {
            return T::__decode(&mut &*NIL)
                .map_err(|_| format!("argument {} is missing", self.taken));
        }
        T::__decode(&mut self.rest).map_err(|error| format!("argument {}: {error}", self.taken))
    }

    /// An argument that nobody takes might have changed what its caller meant.
    pub(crate) fn finish(self) -> Result<(), String> {
        let too_many =
            || format!("it has more arguments than the {} that are taken here", self.taken);
        self.rest.is_empty().then_some(()).ok_or_else(too_many)
    }
}
