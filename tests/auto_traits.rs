//! The auto traits of the public types and futures outside the scheduler. No signature shows them,
//! so a private change could take one away, or grant one that must not be there. The checks pass
//! by compiling.

#![allow(dead_code, reason = "nothing here runs")]

use std::cell::Cell;
use std::future::{Ready, ready};
use std::marker::{PhantomData, PhantomPinned};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;
use std::time::Duration;

use workhive::sync::*;
use workhive::*;

trait Unwind: UnwindSafe + RefUnwindSafe {}

impl<T: UnwindSafe + RefUnwindSafe> Unwind for T {}

/// Checks that what `$reference` points to has each trait, and lacks each one after a `!`.
macro_rules! check {
    ($reference:expr, []) => {};
    ($reference:expr, [$trait:ident $($rest:tt)*]) => {{
        fn has(_: &impl $trait) {}
        has($reference);
        check!($reference, [$($rest)*]);
    }};
    ($reference:expr, [!$trait:ident $($rest:tt)*]) => {{
        // With the trait, both impls apply, and the compiler asks for a type annotation.
        trait Lacks<Which> {
            fn lacks(&self) {}
        }
        impl<T> Lacks<()> for T {}
        impl<T: $trait> Lacks<u8> for T {}
        Lacks::lacks($reference);
        check!($reference, [$($rest)*]);
    }};
}

macro_rules! types {
    ($($traits:tt $($type:ty),+;)+) => {
        $($(const _: fn(&$type) = |value| check!(value, $traits);)+)+
    };
}

macro_rules! values {
    ($($traits:tt $($value:expr),+;)+) => {
        $($(check!(&$value, $traits);)+)+
    };
}

// Parameters. Each of the first three lacks only that one of `Send`, `Sync` and `Unpin`.
type NotSend = PhantomData<std::sync::MutexGuard<'static, ()>>;
type NotSync = Cell<u8>;
type NotUnpin = PhantomPinned;
type Nothing = (Rc<Cell<u8>>, PhantomPinned);

/// The least that an input, an output or a message may be.
#[derive(Clone, Debug, Message)]
#[message(reply = OnlySend)]
struct OnlySend(NotSync, NotUnpin);

#[derive(Actor)]
#[actor(thread)]
struct Local(Nothing);

/// A route with the input `I`.
type Takes<I> = Job<Nothing, I, OnlySend>;
type Then<R> = Resumed<R, Nothing, OnlySend, OnlySend>;

types! {
    [Send !Sync Unpin] NotSync;
    [!Send Sync Unpin] NotSend;
    [Send Sync !Unpin] NotUnpin;
}

// Handles, whatever the state is.
types! {
    [Send Sync Unpin Unwind] Worker<Nothing>, WeakWorker<Nothing>, LocalHandle, AnyWorker, Hive;
    [Send Sync Unpin Unwind] Recipient<OnlySend>, Topic<OnlySend>, Timer, Feed;
    [Send Sync Unpin] Supervisor, Pool<LocalHandle>, PoolMember<LocalHandle>;
    [Send Sync Unpin] Registry<LocalHandle>, Registry<LocalHandle, NotUnpin>;
    [!Send !Sync] Registry<LocalHandle, NotSend>, Registry<LocalHandle, NotSync>;
}

// Settings, reports and errors.
types! {
    [Send Sync Unpin Unwind] WorkerBuilder, SupervisorBuilder, ChildSpec, OnPanic, Strategy;
    [Send Sync Unpin Unwind] Terminate, OnTask, OnThread;
    [Send Sync Unpin Unwind] WorkerId, WorkerInfo, WorkerState, Event, Exit, ShutdownReport;
    [Send Sync Unpin Unwind] Error, ErrorKind, KeyTaken, LockTimeout, Refused<u8>;
    [Send Sync Unpin] BoxError;
}

types! {
    [Send Sync Unpin] Access<Nothing>, ConcurrentJob<Nothing, u8, Nothing>;
    [Send Sync Unpin] ResumedWith<Takes<u8>, LocalHandle, Nothing, Nothing>;
}

// What carries an input has the traits of that input.
types! {
    [Send Sync Unpin] Job<Nothing, u8, Nothing>, Then<Takes<u8>>, Deferred<Takes<u8>>;
    [Send Sync Unpin] Call<'static, Takes<u8>>;
    [Send !Sync] Takes<NotSync>, Then<Takes<NotSync>>, Deferred<Takes<NotSync>>;
    [Send !Sync] Call<'static, Takes<NotSync>>, Refused<NotSync>;
    [!Send] Takes<NotSend>, Then<Takes<NotSend>>, Deferred<Takes<NotSend>>;
    [!Send] Call<'static, Takes<NotSend>>, Refused<NotSend>;
}

// Named futures and streams.
types! {
    [Send Sync Unpin] Reply<OnlySend>, Promise<OnlySend>;
    [!Send !Sync] Reply<NotSend>, Promise<NotSend>;
    [Send Sync Unpin] Tell<'static, Takes<NotUnpin>>, Ask<'static, Takes<NotUnpin>, OnlySend>;
    [Send !Sync Unpin] Tell<'static, Takes<OnlySend>>, Ask<'static, Takes<OnlySend>, OnlySend>;
    [Send Sync Unpin Unwind] Started, ShutdownOptions;
    [Send Sync Unpin Unwind] Stopped, Shutdown, Events, TopicStream<OnlySend>;
}

// Shared state. A lock is not poisoned, so it is not safe across a panic.
types! {
    [Send Sync Unpin !UnwindSafe !RefUnwindSafe] MutexLock<OnlySend>, ReadWriteLock<NotUnpin>;
    [Send Sync Unpin] MutexGuard<NotUnpin>, ReadGuard<NotUnpin>, WriteGuard<NotUnpin>;
    [Send !Sync] MutexGuard<NotSync>;
    [!Send !Sync] MutexLock<NotSend>, MutexGuard<NotSend>;
    [!Send !Sync] ReadWriteLock<NotSend>, ReadGuard<NotSend>, WriteGuard<NotSend>;
    [!Send !Sync] ReadWriteLock<NotSync>, ReadGuard<NotSync>, WriteGuard<NotSync>;

    [Send Sync Unpin] KeyedLock<NotUnpin>, KeyGuard<String>;
    [!Send !Sync] KeyedLock<NotSend>, KeyedLock<NotSync>, KeyGuard<NotSend>;

    [Send Sync Unpin] Acquire<Ready<u8>>, AcquireTimeout<Ready<u8>>;
    [!Send] Acquire<NotSend>, AcquireTimeout<NotSend>;
    [!Unpin] Acquire<NotUnpin>, AcquireTimeout<NotUnpin>;

    [Send Sync Unpin Unwind] Frozen<NotUnpin>, AtomicReference<NotUnpin>, Immutability<NotUnpin>;
    [!Send !Sync] Frozen<NotSend>, AtomicReference<NotSend>, Immutability<NotSend>;
    [!Send !Sync] Frozen<NotSync>, AtomicReference<NotSync>, Immutability<NotSync>;
}

fn borrows_nothing(_: impl Future + 'static) {}

fn the_futures_of_locks(
    mutex: &MutexLock<OnlySend>,
    shared: &ReadWriteLock<NotUnpin>,
    keyed: &KeyedLock<String>,
    local: &MutexLock<NotSend>,
    (key, limit): (fn() -> String, Duration),
) {
    values! {
        [Send] mutex.lock(), mutex.lock().timeout(limit);
        [Send] mutex.with_lock(|_| ()), mutex.with_lock(|_| ()).timeout(limit);
        [Send] shared.read(), shared.read().timeout(limit);
        [Send] shared.with_read(|_| ()), shared.with_read(|_| ()).timeout(limit);
        [Send] shared.write(), shared.write().timeout(limit);
        [Send] shared.with_write(|_| ()), shared.with_write(|_| ()).timeout(limit);
        [Send] keyed.lock(key()), keyed.lock(key()).timeout(limit);
        [Send] keyed.with_lock(key(), || ()), keyed.with_lock(key(), || ()).timeout(limit);
        [!Send] local.lock(), local.with_lock(|_| ());
    }
    borrows_nothing(mutex.lock());
    borrows_nothing(shared.read());
    borrows_nothing(shared.write());
    borrows_nothing(keyed.lock(key()));
}

fn the_futures_of_the_hive(hive: &Hive, events: &mut Events) {
    values! {
        [Send] hive.shutting_down(), events.recv();
        // The main worker must stay on the thread that serves it.
        [!Send] serve_main(ready(()));
    }
    borrows_nothing(hive.shutting_down());
}

fn the_futures_of_many_actors(
    (pool, registry): (&Pool<LocalHandle>, &Registry<LocalHandle>),
    (topic, stream): (&Topic<OnlySend>, &mut TopicStream<OnlySend>),
    (spawn, message): (fn() -> LocalHandle, OnlySend),
) {
    values! {
        [Send] pool.resize(1), registry.get_or_spawn("key", spawn);
        [Send] topic.publish(message), stream.recv();
    }
}

#[cfg(feature = "reachability")]
mod network {
    use workhive::reachability::*;

    use super::Unwind;

    types! {
        [Send Sync Unpin Unwind] Reachability, StatusStream, Status, Transport, Cost;
    }

    fn its_futures(statuses: &mut StatusStream) {
        values! {
            [Send] statuses.recv();
        }
    }
}

#[cfg(feature = "testing")]
mod test_tools {
    use std::time::Duration;

    use workhive::testing::{Audit, Probe, settle};

    use super::{OnlySend, Unwind};

    types! {
        [Send Sync Unpin Unwind] Probe<OnlySend>, Audit;
    }

    fn their_futures(probe: &mut Probe<OnlySend>, audit: Audit) {
        values! {
            [Send] probe.expect(), probe.expect_within(Duration::ZERO), probe.expect_none();
            [Send] audit.finish(), settle();
        }
    }
}
