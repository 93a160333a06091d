//! What a durable entity remembers of its calls, so that one which comes again does not run again.
//!
//! A sender's calls to one entity have rising ids. So it is enough to keep the highest id that has
//! begun, and the outputs that the sender may not have got yet.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::ids::Address;
use super::wire::Once;

/// How long a sender is remembered after its last call.
pub(crate) const SENDER_TIME: Duration = Duration::from_secs(60 * 60);
/// The most bytes of outputs that are kept for one sender. The oldest go first.
const MAX_OUTPUTS: usize = 256 << 10;

/// How long an idempotency key holds, and how many of one entity's do.
pub(crate) const KEY_TIME: Duration = Duration::from_secs(24 * 60 * 60);
pub(crate) const MAX_KEYS: usize = 10_000;
/// A larger output is not kept with its idempotency key.
const MAX_KEYED_OUTPUT: usize = 16 << 10;

/// It is stored with the state, as MessagePack.
#[derive(Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct CallLog(Vec<SenderLog>);

#[derive(Serialize, Deserialize)]
struct SenderLog {
    sender: Address,
    highest: u64,
    /// In microseconds since the Unix epoch.
    forget_at: i64,
    outputs: VecDeque<(u64, Bytes)>,
    #[serde(skip)]
    bytes: usize,
}

impl CallLog {
    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, rmp_serde::decode::Error> {
        let mut log: Self =
            if bytes.is_empty() { Self::default() } else { rmp_serde::from_slice(bytes)? };
        log.0
            .iter_mut()
            .for_each(|it| it.bytes = it.outputs.iter().map(|(_, output)| output.len()).sum());
        Ok(log)
    }

    /// First forgets the senders whose time is over.
    pub(crate) fn encode(&mut self, now: i64) -> Vec<u8> {
        self.0.retain(|log| now < log.forget_at);
        rmp_serde::to_vec_named(self).expect("plain data can be written to memory")
    }

    /// `None` if the call has surely not begun, and otherwise its output, if that is known.
    pub(crate) fn find(&self, once: Once, id: u64) -> Option<Option<Bytes>> {
        let log = self.0.iter().find(|log| log.sender == once.sender && id <= log.highest)?;
        Some(log.outputs.iter().find(|(known, _)| *known == id).map(|(_, output)| output.clone()))
    }

    /// Notes that a call has begun or, with `output`, ended.
    pub(crate) fn note(&mut self, once: Once, id: u64, output: Option<Bytes>, now: i64) {
        let at = self.0.iter().position(|log| log.sender == once.sender).unwrap_or_else(|| {
            self.0.retain(|log| now < log.forget_at);
            self.0.push(SenderLog {
                sender: once.sender,
                highest: 0,
                forget_at: 0,
                outputs: VecDeque::new(),
                bytes: 0,
            });
            self.0.len() - 1
        });
        let log = &mut self.0[at];
        (log.highest, log.forget_at) = (log.highest.max(id), now + SENDER_TIME.as_micros() as i64);
        if let Some(output) = output {
            log.bytes += output.len();
            log.outputs.push_back((id, output));
        }
        while let Some((id, output)) = log.outputs.front()
            && (*id < once.settled_below || log.bytes > MAX_OUTPUTS || log.outputs.len() > 4096)
        {
            log.bytes -= output.len();
            log.outputs.pop_front();
        }
    }
}

/// The call that first came with an idempotency key.
#[derive(Clone)]
pub(crate) struct KeyedCall {
    pub(crate) key: String,
    pub(crate) method: String,
    /// `None` if it has not ended, or was too large.
    pub(crate) output: Option<Bytes>,
    pub(crate) expires_at: i64,
}

#[derive(Default)]
pub(crate) struct KeyedCalls {
    by_key: HashMap<String, KeyedCall>,
    /// Oldest first.
    order: VecDeque<(String, i64)>,
}

impl KeyedCalls {
    pub(crate) fn find(&self, key: &str, now: i64) -> Option<&KeyedCall> {
        self.by_key.get(key).filter(|call| now < call.expires_at)
    }

    /// Gives the call as it is kept.
    pub(crate) fn note(&mut self, mut call: KeyedCall) -> KeyedCall {
        call.output.take_if(|output| output.len() > MAX_KEYED_OUTPUT);
        let before = self.by_key.insert(call.key.clone(), call.clone());
        if before.is_none_or(|before| before.expires_at != call.expires_at) {
            self.order.push_back((call.key.clone(), call.expires_at));
        }
        while self.by_key.len() > MAX_KEYS || self.order.len() > 2 * MAX_KEYS {
            let Some((key, expires_at)) = self.order.pop_front() else { break };
            if self.by_key.get(&key).is_some_and(|call| call.expires_at == expires_at) {
                self.by_key.remove(&key);
            }
        }
        call
    }
}
