//! A recipient that records its messages.

use std::any::type_name;
use std::fmt;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::timeout;

use super::settle;
use crate::actor::{Message, Recipient};
use crate::worker::{OnPanic, Worker};

/// The name of a probe's worker. An audit does not count a worker with this name as leaked.
pub(super) const NAME: &str = "workhive::testing::Probe";

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// Stands in for an actor that takes the message `M`, and records what it is sent.
///
/// ```
/// use workhive::{Message, testing::Probe};
///
/// #[derive(Debug, PartialEq)]
/// struct Alarm(u8);
///
/// impl Message for Alarm {
///     type Reply = ();
/// }
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> Result<(), workhive::Error> {
/// let mut probe = Probe::new();
/// probe.recipient().send(Alarm(3)).tell().await?;
/// assert_eq!(probe.expect().await, Alarm(3));
/// probe.expect_none().await;
/// # Ok(()) }
/// ```
pub struct Probe<M: Message> {
    recipient: Recipient<M>,
    messages: mpsc::UnboundedReceiver<M>,
}

struct ProbeState<M, F> {
    messages: mpsc::UnboundedSender<M>,
    reply: F,
}

impl<M: Message> Probe<M> {
    /// A probe that gives every message the default reply.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    #[track_caller]
    pub fn new() -> Self
    where
        M::Reply: Default,
    {
        Self::replying(|_| M::Reply::default())
    }

    /// A probe that answers each message with `reply`.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    #[track_caller]
    pub fn replying(reply: impl FnMut(&M) -> M::Reply + Send + 'static) -> Self {
        let (sender, messages) = mpsc::unbounded_channel();
        let state = ProbeState { messages: sender, reply };
        let worker = Worker::builder().name(NAME).on_panic(OnPanic::Resume).spawn(state);
        let recipient = Recipient::new(&worker, |state, message: M| {
            let reply = (state.reply)(&message);
            let _ = state.messages.send(message);
            reply
        });
        Self { recipient, messages }
    }

    /// What to give the code under test.
    pub fn recipient(&self) -> Recipient<M> {
        self.recipient.clone()
    }

    /// The next message.
    ///
    /// # Panics
    ///
    /// If none comes within 30 seconds on tokio's clock.
    ///
    /// # Cancel safety
    ///
    /// Cancel safe: no message is lost.
    pub async fn expect(&mut self) -> M {
        self.expect_within(DEFAULT_TIMEOUT).await
    }

    /// The next message.
    ///
    /// # Panics
    ///
    /// If none comes within `limit`.
    ///
    /// # Cancel safety
    ///
    /// Cancel safe: no message is lost.
    pub async fn expect_within(&mut self, limit: Duration) -> M {
        match timeout(limit, self.messages.recv()).await {
            Ok(Some(message)) => message,
            Ok(None) => panic!("expected a `{}`, but the probe has been stopped", type_name::<M>()),
            Err(_) => {
                // A message that was sent right at the limit may still be in the probe's mailbox.
                tokio::task::yield_now().await;
                let _ = self.recipient.worker().call((), |(), ()| ()).await;
                let late = self.messages.try_recv();
                late.unwrap_or_else(|_| {
                    panic!("expected a `{}`, but none came within {limit:?}", type_name::<M>())
                })
            }
        }
    }

    /// Lets the workers [`settle`], and checks that no message is waiting.
    ///
    /// # Panics
    ///
    /// If one is.
    ///
    /// # Cancel safety
    ///
    /// Cancel safe: no message is lost.
    pub async fn expect_none(&mut self)
    where
        M: fmt::Debug,
    {
        settle().await;
        if let Ok(message) = self.messages.try_recv() {
            panic!("expected no message, but got {message:?}");
        }
    }
}

impl<M: Message<Reply: Default>> Default for Probe<M> {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl<M: Message> fmt::Debug for Probe<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Probe").field("waiting", &self.messages.len()).finish_non_exhaustive()
    }
}
