//! Wrappers that make a workload use another of a contender's handlers, or call it differently.

use std::time::Duration;

use super::{
    Ask, AskAsync, AskConcurrent, AskTimeout, Contender, Kind, Tell, TellAsync, TellBlock,
};
use crate::host::Threads;
use crate::state::{Block, Sink};
use crate::subscriber::Spanned;

/// Long enough that no ask reaches it, even under a profiler.
const TIMEOUT: Duration = Duration::from_secs(60);

/// Declares a wrapper that keeps the name, kind and runtimes of the contender `C`.
macro_rules! variant {
    ($(#[$doc:meta])* $name:ident on $host:ty) => {
        $(#[$doc])*
        pub struct $name<C>(C);

        impl<C: Contender> Contender for $name<C> {
            const NAME: &'static str = C::NAME;
            const KIND: Kind = C::KIND;
            const THREADS: &'static [Threads] = C::THREADS;
            type Host = $host;
        }
    };
}

variant! {
    /// `C`, with every message going to the handler that awaits.
    Awaiting on C::Host
}

variant! {
    /// `C`, with every ask going to the concurrent handler.
    Concurrent on C::Host
}

variant! {
    /// `C`, with a time-out on every ask.
    WithTimeout on C::Host
}

variant! {
    /// `C`, with every told value widened to a [`Block`].
    WithBlocks on C::Host
}

variant! {
    /// `C`, with every caller inside an INFO span.
    InSpan on Spanned<C::Host>
}

/// Implements [`Ask`] for a wrapper, with `$ask` as the call.
macro_rules! ask_with {
    ($name:ident<C: $bound:ident>, $ask:expr) => {
        impl<C: $bound> Ask for $name<C> {
            type Handle = C::Handle;

            fn spawn() -> impl Future<Output = Self::Handle> + Send {
                C::spawn()
            }

            fn ask(counter: &Self::Handle, n: u64) -> impl Future<Output = u64> + Send {
                $ask(counter, n)
            }

            fn stop(counter: Self::Handle) -> impl Future<Output = ()> + Send {
                C::stop(counter)
            }
        }
    };
}

ask_with!(Awaiting<C: AskAsync>, C::ask_async);
ask_with!(Concurrent<C: AskConcurrent>, C::ask_concurrent);
ask_with!(WithTimeout<C: AskTimeout>, |counter, n| C::ask_timeout(counter, n, TIMEOUT));
ask_with!(InSpan<C: Ask>, C::ask);

impl<C: TellAsync> Tell for Awaiting<C> {
    type Handle = C::Handle;

    fn spawn(sink: Sink) -> impl Future<Output = Self::Handle> + Send {
        C::spawn(sink)
    }

    fn tell(sink: &Self::Handle, value: u64) -> impl Future<Output = ()> + Send {
        C::tell_async(sink, value)
    }
}

impl<C: TellBlock> Tell for WithBlocks<C> {
    type Handle = C::Handle;

    fn spawn(sink: Sink) -> impl Future<Output = Self::Handle> + Send {
        C::spawn(sink)
    }

    fn tell(sink: &Self::Handle, value: u64) -> impl Future<Output = ()> + Send {
        C::tell_block(sink, Block::filled_with(value))
    }
}

impl<C: Tell> Tell for InSpan<C> {
    type Handle = C::Handle;

    fn spawn(sink: Sink) -> impl Future<Output = Self::Handle> + Send {
        C::spawn(sink)
    }

    fn tell(sink: &Self::Handle, value: u64) -> impl Future<Output = ()> + Send {
        C::tell(sink, value)
    }
}
