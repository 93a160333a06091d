//! The libraries under test, one to a module, and the traits through which workloads drive them.
//!
//! All calls are static, so no contender pays for the harness. A failed send panics, which fails
//! the run.

pub mod actix;
pub mod crossfire;
pub mod kameo;
pub mod mutex;
pub mod ractor;
pub mod tokio;
pub mod variants;
pub mod workhive;
pub mod xtra;

use std::time::Duration;

use tracing::Id;

use crate::host::{Host, Threads};
use crate::state::{Block, Sink};

/// The capacity of every peer's mailbox that has one. workhive keeps its default.
const CAPACITY: usize = 1_024;

/// The limit of a concurrent handler, where the library has one.
const CONCURRENT: usize = 64;

/// One way of using one library.
pub trait Contender: 'static {
    /// Its column in the table, which the ways of one library share.
    const NAME: &'static str;
    const KIND: Kind;
    /// The runtimes that it works on.
    const THREADS: &'static [Threads] = &[Threads::One, Threads::Two];
    type Host: Host;
}

#[derive(Clone, Copy)]
pub enum Kind {
    Workhive,
    Framework,
    HandWritten,
    /// Shown for scale, and in no ratio.
    Floor,
}

/// Hosts a [`Counter`](crate::state::Counter).
pub trait Ask: Contender {
    type Handle: Clone + Send + Sync + 'static;

    fn spawn() -> impl Future<Output = Self::Handle> + Send;

    /// Runs `Counter::add` and waits for its result.
    fn ask(counter: &Self::Handle, n: u64) -> impl Future<Output = u64> + Send;

    /// Stops the actor through its last handle, and waits until it has stopped.
    fn stop(counter: Self::Handle) -> impl Future<Output = ()> + Send;
}

/// Also has a handler that awaits.
pub trait AskAsync: Ask {
    /// Runs `Counter::add_async`, with no other handler in between, and waits for its result.
    fn ask_async(counter: &Self::Handle, n: u64) -> impl Future<Output = u64> + Send;
}

/// Also has a handler that awaits beside other handlers.
pub trait AskConcurrent: Ask {
    /// Suspends, with up to [`CONCURRENT`] such handlers under way, and then runs `Counter::add`.
    fn ask_concurrent(counter: &Self::Handle, n: u64) -> impl Future<Output = u64> + Send;
}

/// Can also give up on an ask.
pub trait AskTimeout: Ask {
    /// [`Ask::ask`], which fails after `limit`.
    fn ask_timeout(
        counter: &Self::Handle,
        n: u64,
        limit: Duration,
    ) -> impl Future<Output = u64> + Send;
}

/// Runs each handler in its sender's span.
pub trait AskInSpan: Ask {
    /// Asks the counter which span its handler is in.
    fn handler_span(counter: &Self::Handle) -> impl Future<Output = Option<Id>> + Send;
}

/// Hosts a [`Sink`], alone or at the end of a pipeline. Its actors end with the runtime.
pub trait Tell: Contender {
    type Handle: Clone + Send + Sync + 'static;

    fn spawn(sink: Sink) -> impl Future<Output = Self::Handle> + Send;

    /// Sends `value` towards the sink, and waits for nothing but room.
    fn tell(target: &Self::Handle, value: u64) -> impl Future<Output = ()> + Send;
}

/// Also has a handler that awaits.
pub trait TellAsync: Tell {
    /// Sends `value` to `Sink::push_async`, which runs with no other handler in between.
    fn tell_async(sink: &Self::Handle, value: u64) -> impl Future<Output = ()> + Send;
}

/// Hosts a [`Sink`] that takes large inputs. It is apart from [`Tell`] because a hand-written
/// actor needs a channel of another type.
pub trait TellBlock: Contender {
    type Handle: Clone + Send + Sync + 'static;

    fn spawn(sink: Sink) -> impl Future<Output = Self::Handle> + Send;

    /// Sends `block` by value to `Sink::push_block`.
    fn tell_block(sink: &Self::Handle, block: Block) -> impl Future<Output = ()> + Send;
}

/// Declares the marker types for the ways of using one library.
macro_rules! contenders {
    ($name:literal, $kind:ident, $host:ty: $($(#[$doc:meta])* $way:ident $(on $threads:expr)?),+ $(,)?) => {$(
        $(#[$doc])*
        pub struct $way;

        impl $crate::contenders::Contender for $way {
            const NAME: &'static str = $name;
            const KIND: $crate::contenders::Kind = $crate::contenders::Kind::$kind;
            $(const THREADS: &'static [$crate::host::Threads] = &$threads;)?
            type Host = $host;
        }
    )+};
}
pub(crate) use contenders;
