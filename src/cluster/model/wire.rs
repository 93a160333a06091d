//! What processes send each other.
//!
//! A [`Packet`] is one message of the transport: [`MAGIC`], and then MessagePack with field names.
//! The [`Segment`]s between two members form a stream of bytes, which holds [`Frame`]s, each behind
//! its length as four bytes, big-endian. A reader skips the fields and frames that it does not know.

#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tracing::Span;

use super::failure::Failure;
use super::ids::{Address, EntityId, MemberId};
use super::lease::Micros;

/// Its last byte is the version, which changes only if an older reader must not understand.
const MAGIC: &[u8] = b"WH\x01";

/// The most that a packet has besides the bytes of its segment.
pub(crate) const PACKET_OVERHEAD: usize = 128;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Packet {
    Segment(Segment),
    /// The sender has changed the store's members or shards. It is only a hint.
    Changed(Address),
    /// Asks whether the transport works. A process that probes itself needs no answer.
    Probe(Address),
    ProbeAnswer(Address),
    /// The sender has stored a call for one of the receiver's entities. It is only a hint.
    Stored(Address),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Segment {
    pub(crate) from: MemberId,
    pub(crate) to: MemberId,
    /// The sender's clock.
    pub(crate) clock: Micros,
    /// How many bytes of the opposite stream the sender has.
    pub(crate) ack: u64,
    /// Where `bytes` lie in the stream.
    pub(crate) offset: u64,
    pub(crate) bytes: Bytes,
    /// The sender wants a segment back at once.
    #[serde(default, skip_serializing_if = "is_false")]
    pub(crate) ping: bool,
}

/// All but `Call` and `Goodbye` answer the call that has their `id`.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Frame<C = Box<Call>> {
    Call(C),
    Output {
        id: u64,
        output: Bytes,
    },
    Failed {
        id: u64,
        failure: Failure,
    },
    /// The call did not run, and no later call will run under the same epoch.
    Moved {
        id: u64,
    },
    /// The job has run, and the result will follow: it is deferred, or comes from a further step.
    Ran {
        id: u64,
    },
    /// No call that the sender has not answered has run, or will.
    Goodbye,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Call {
    pub(crate) id: u64,
    /// That of the entity's shard, as the sender knows it.
    pub(crate) epoch: u64,
    /// By the receiver's clock.
    pub(crate) deadline: Micros,
    pub(crate) entity: Arc<EntityId>,
    pub(crate) method: Cow<'static, str>,
    pub(crate) input: Bytes,
    /// Where the output goes next.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) steps: Vec<Step>,
    /// Nobody reads the last output.
    #[serde(default, skip_serializing_if = "is_false")]
    pub(crate) tell: bool,
    /// A job or hook made the call, and so a move may depend on it.
    #[serde(default, skip_serializing_if = "is_false")]
    pub(crate) from_job: bool,
    /// The entities that are held up until this call ends, outermost first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) waits: Vec<Wait>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) trace: Option<String>,
    /// Set if the sender takes the entity to be durable, and so will send the call again after a crash.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) once: Option<Once>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) idempotency_key: Option<String>,
    /// The caller's span, which a call within one process runs in.
    #[serde(skip)]
    pub(crate) span: Option<Span>,
}

impl Call {
    /// A call with no options, which has yet to get its id and its epoch.
    pub(crate) fn new(to: Step, input: Bytes, deadline: Micros) -> Self {
        Self {
            id: 0,
            epoch: 0,
            deadline,
            entity: to.entity,
            method: to.method,
            input,
            steps: Vec::new(),
            tell: false,
            from_job: false,
            waits: Vec::new(),
            trace: None,
            once: None,
            idempotency_key: None,
            span: None,
        }
    }

    /// Whether the call was sent before, to an owner that may have run it.
    pub(crate) fn is_repeat(&self) -> bool {
        self.once.is_some_and(|once| once.is_repeat)
    }
}

/// With a call's id, this lets a durable entity know the call again.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Once {
    pub(crate) sender: Address,
    /// No call to this entity that has a lower id will be sent again.
    pub(crate) settled_below: u64,
    #[serde(default, skip_serializing_if = "is_false")]
    pub(crate) is_repeat: bool,
}

impl Once {
    /// For how long after its submission a call may be sent again. An entity remembers it far longer.
    pub(crate) const RESEND_TIME: Micros = 10 * 60 * 1_000_000;
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Step {
    pub(crate) entity: Arc<EntityId>,
    pub(crate) method: Cow<'static, str>,
}

/// An entity's job awaits a call. The entity keeps `token` for as long as that lasts.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Wait {
    pub(crate) entity: Arc<EntityId>,
    pub(crate) token: u64,
}

fn is_false(flag: &bool) -> bool {
    !flag
}

impl Packet {
    pub(crate) fn encode(&self) -> Bytes {
        let payload = if let Self::Segment(segment) = self { segment.bytes.len() } else { 0 };
        let mut bytes = Vec::with_capacity(payload + PACKET_OVERHEAD);
        bytes.extend(MAGIC);
        write(self, &mut bytes);
        bytes.into()
    }

    pub(crate) fn decode(bytes: &[u8]) -> Option<Self> {
        read(bytes.strip_prefix(MAGIC)?)
    }
}

impl<C: Serialize> Frame<C> {
    /// Appends the frame, behind its length.
    pub(crate) fn encode(&self, stream: &mut Vec<u8>) {
        let start = stream.len() + 4;
        stream.resize(start, 0);
        write(self, stream);
        let length = (stream.len() - start) as u32;
        stream[start - 4..start].copy_from_slice(&length.to_be_bytes());
    }
}

impl Frame {
    /// Takes the first frame off `stream`, if all of it is there. The inner `None` is a frame that
    /// this version cannot read.
    pub(crate) fn decode(stream: &mut &[u8]) -> Option<Option<Self>> {
        let (length, rest) = stream.split_first_chunk()?;
        let (frame, rest) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        *stream = rest;
        Some(read(frame))
    }
}

fn write(value: &impl Serialize, to: &mut Vec<u8>) {
    rmp_serde::encode::write_named(to, value).expect("plain data can be written to memory");
}

fn read<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let mut decoder = rmp_serde::Deserializer::from_read_ref(bytes);
    // A field that is skipped is still walked, recursively.
    decoder.set_max_depth(16);
    T::deserialize(&mut decoder).ok()
}
