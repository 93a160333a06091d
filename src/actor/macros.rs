//! The macros that write an actor, its jobs and its messages.

/// Implements [`Actor`](trait@crate::Actor), and declares the actor's handle.
///
/// ```
/// use workhive::{Actor, Exit, Terminate};
///
/// #[derive(Actor, Default)]
/// #[actor(name = "counter", capacity = 1024, on_stop = Self::report)]
/// struct Counter {
///     total: u64,
/// }
///
/// #[workhive::jobs]
/// impl Counter {
///     pub fn add(&mut self, n: u64) -> u64 {
///         self.total += n;
///         self.total
///     }
///
///     fn report(&self, exit: &Exit) {
///         println!("stopping at {}, because {exit}", self.total);
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let counter: CounterHandle = Counter::default().spawn();
/// assert_eq!(counter.add(2).await?, 2);
/// counter.terminate(Terminate::Drain).await;
/// # Ok(()) }
/// ```
///
/// # The handle
///
/// `CounterHandle` has the visibility and the generics of `Counter`, and gets its methods from
/// [`#[jobs]`](macro@crate::jobs). It derefs to [`Worker<Counter>`](crate::Worker), converts to and
/// from that, and converts into an [`AnyWorker`](crate::AnyWorker). It is a
/// [`Handle`](crate::Handle), and is `Clone`, `Debug`, `Eq`, `Hash`, `Send` and `Sync` whatever the
/// actor's parameters are.
///
/// # Options
///
/// They go in one or more `#[actor(..)]` attributes, each option at most once.
///
/// | option | sets | default |
/// | --- | --- | --- |
/// | `name = "counter"` | the [name](crate::WorkerBuilder::name) in errors and logs | the type's |
/// | `capacity = expr` | [how many jobs may wait](crate::WorkerBuilder::capacity) | 65,536 |
/// | `warn_after = expr` | the `Duration` that makes [a job slow](crate::WorkerBuilder::warn_after) | none |
/// | `thread` | an [OS thread](crate::OnThread) of its own | a tokio task |
/// | `local_hooks` | with `thread`: the futures of async hooks need not be `Send` | they are `Send` |
/// | `in_place` | awaited sync calls may [run on the caller's task](crate::WorkerBuilder::in_place) | always queued |
/// | `stop_last` | a hive that shuts down [stops it after the others](crate::WorkerBuilder::stop_last) | newest first |
/// | `no_spans` | jobs run [outside their senders' spans](crate::WorkerBuilder::no_spans) | in them |
/// | `on_panic = Stop`, `Resume` or `Restart` | the [policy](crate::OnPanic) after a job's panic | `Stop`; `Resume` if zero-sized |
/// | `entity = "name"` | makes it an entity of a cluster, with the feature `cluster`. Its jobs are in a `#[jobs(remote)]` block | |
/// | `durable` | stores an entity's state; see the trait `cluster::Durable` | |
/// | `version = 2`, `upgrade = path` | the version of that state, and a function from a `cluster::StoredState` of an earlier one to a `Result<Self, _>` | 1 |
/// | `handle = OtherName` | the name of the handle's type | the actor's, with `Handle` |
/// | `on_start = path` | the [start hook](crate::Actor::on_start) | none |
/// | `on_stop = path` | the [stop hook](crate::Actor::on_stop) | none |
/// | `after_panic = path` | the [panic hook](crate::Actor::after_panic) | none |
///
/// An `expr` is evaluated at each spawn, and may use `Self` and the actor's parameters. A policy
/// may also be a path, such as `OnPanic::Resume`. `Restart` needs a factory for the next state:
/// start the actor with [`spawn_with`](crate::Actor::spawn_with).
///
/// # Hooks
///
/// A hook is a method or a free function, sync or async. It takes `&self` or `&mut self`; a stop
/// hook may also take the [`&Exit`](crate::Exit), and a panic hook the [`&Error`](crate::Error). It
/// returns `()`, or `Result<(), E>` for any `E` that converts into a [`BoxError`](crate::BoxError).
///
/// ```
/// use std::{io, path::PathBuf};
/// use workhive::{Actor, Exit};
///
/// #[derive(Actor)]
/// #[actor(on_start = Self::load)]
/// struct Dictionary {
///     path: PathBuf,
///     words: String,
/// }
///
/// impl Dictionary {
///     async fn load(&mut self) -> io::Result<()> {
///         self.words = tokio::fs::read_to_string(&self.path).await?;
///         Ok(())
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let dictionary = Dictionary { path: "missing.txt".into(), words: String::new() }.spawn();
/// assert!(matches!(dictionary.stopped().await, Exit::Failed(_)));
/// # }
/// ```
///
/// # A state that is not `Send`
///
/// It needs `thread`, and a factory to build it there. Its jobs and hooks may block. An async job
/// needs [`#[job(local)]`](macro@crate::jobs#concurrent-and-local-jobs), and an async hook needs
/// `local_hooks`.
///
/// ```
/// use std::rc::Rc;
/// use workhive::Actor;
///
/// #[derive(Actor)]
/// #[actor(thread)]
/// struct Script(Rc<str>);
///
/// #[workhive::jobs]
/// impl Script {
///     pub fn lines(&self) -> usize {
///         self.0.lines().count()
///     }
/// }
///
/// # fn main() -> Result<(), workhive::Error> {
/// let script = Script::spawn_with(|| Script("one\ntwo".into()));
/// assert_eq!(script.lines().wait()?, 2);
/// # Ok(()) }
/// ```
///
/// # Generics
///
/// A generic type is an actor wherever it is `'static` and, without `thread`, `Send`. Bounds that
/// its hooks need go on the type. It cannot have a lifetime parameter.
pub use workhive_macros::Actor;

/// Implements [`Message`](trait@crate::Message). The reply is `()`, or the `T` of
/// `#[message(reply = T)]`.
///
/// ```
/// use workhive::{Actor, Handler, Message, Recipient};
///
/// #[derive(Message)]
/// #[message(reply = Option<u32>)]
/// struct Price(String);
///
/// #[derive(Actor)]
/// struct Shop;
///
/// impl Handler<Price> for Shop {
///     async fn handle(&mut self, Price(item): Price) -> Option<u32> {
///         (item == "tea").then_some(3)
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let prices: Recipient<Price> = Shop.spawn().recipient();
/// assert_eq!(prices.send(Price("tea".into())).await?, Some(3));
/// # Ok(()) }
/// ```
///
/// A generic type is a message wherever it and its reply are `Send` and `'static`.
pub use workhive_macros::Message;

/// Gives an actor's handle a method for each job in an `impl` block.
///
/// A job is a method, sync or async, that takes `&self` or `&mut self` and is `pub`, `pub(crate)`
/// or the like. The handle's method has the same name, arguments and visibility, and returns a
/// [`Call`](crate::Call). It is one [`call`](crate::Worker::call) or
/// [`call_async`](crate::Worker::call_async), and costs the same. The block's own methods behave as
/// written, so a test can call them on a plain value. Since `pub` marks a job even where the actor
/// is private, the block is exempt from the lint `unreachable_pub`.
///
/// ```
/// use std::collections::HashMap;
/// use std::time::Duration;
/// use workhive::Actor;
///
/// #[derive(Actor)]
/// struct Cache<V>(HashMap<String, V>);
///
/// #[workhive::jobs]
/// impl<V: Clone> Cache<V> {
///     /// Stores `value`, in place of any other under `key`.
///     pub fn put(&mut self, key: impl Into<String>, value: V) {
///         self.0.insert(key.into(), value);
///     }
///
///     pub fn get(&self, key: &'static str) -> Option<V> {
///         self.0.get(key).cloned()
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let cache = Cache(HashMap::new()).spawn();
/// cache.put("answer", 42).tell().await?;
/// assert_eq!(cache.get("answer").timeout(Duration::from_secs(1)).await?, Some(42));
/// # Ok(()) }
/// ```
///
/// Docs, `cfg`, `deprecated` and lint levels carry over to the handle, also inside `cfg_attr`. A
/// job may have the name of a method of [`Worker`](crate::Worker), which is then reached by a
/// deref, as in `(*handle).name()`.
///
/// # Arguments and results
///
/// They move between tasks, so they must be `Send` and cannot borrow. For generic types the
/// handle's method adds those bounds itself. An `impl Trait` argument becomes a type parameter
/// after the others; an `impl Trait` result is not supported.
///
/// The call's input, which [`Refused`](crate::Refused) gives back, is `()` for no argument, the
/// argument itself for one, and a tuple for several.
///
/// The future of an async job must be `Send`. With `&self` that needs a state that is `Sync`; where
/// it is not, take `&mut self`.
///
/// For a job that returns a `Result`, [`flatten`](crate::Call::flatten) leaves the caller one `?`.
/// An `Err` that nobody receives is reported as an [`UnreadError`](crate::Event::UnreadError).
///
/// # Concurrent and local jobs
///
/// | on an `async fn` | makes it | first parameter |
/// | --- | --- | --- |
/// | `#[job(concurrent = expr)]` | a [concurrent job](crate::Worker::call_concurrent): up to that many are under way at once, and other jobs run while they await | [`Access<Self>`](crate::Access) |
/// | `#[job(local)]` | a [local job](crate::Worker::call_local), whose future need not be `Send`; the actor needs `thread` | `&self` or `&mut self` |
/// | `#[job(concurrent = expr, local)]` | both | `Access<Self>` |
///
/// With the attribute, a private method is a job too, which only its module can send.
///
/// ```
/// use std::time::Duration;
/// use workhive::{Access, Actor};
///
/// #[derive(Actor, Default)]
/// struct Prober(Vec<u16>);
///
/// #[workhive::jobs]
/// impl Prober {
///     #[job(concurrent = 64)]
///     pub async fn probe(this: Access<Self>, port: u16) {
///         tokio::time::sleep(Duration::from_secs(1)).await;
///         this.with(|prober| prober.0.push(port));
///     }
///
///     pub fn answered(&self) -> usize {
///         self.0.len()
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() -> Result<(), workhive::Error> {
/// let prober = Prober::default().spawn();
/// let probes = (prober.probe(80).start(), prober.probe(443).start());
/// assert_eq!(prober.answered().await?, 0);
/// tokio::try_join!(probes.0, probes.1)?;
/// assert_eq!(prober.answered().await?, 2);
/// # Ok(()) }
/// ```
///
/// # Answering later
///
/// A job that returns a [`Reply<T>`](crate::Reply) gives a [`deferred`](crate::Call::deferred)
/// call: the caller gets the `T`, and the actor serves other jobs meanwhile.
///
/// ```
/// use workhive::{Actor, Promise, Reply, promise};
///
/// #[derive(Actor, Default)]
/// struct Gate(Vec<Promise<u32>>);
///
/// #[workhive::jobs]
/// impl Gate {
///     pub fn pass(&mut self) -> Reply<u32> {
///         let (promise, reply) = promise();
///         self.0.push(promise);
///         reply
///     }
///
///     pub fn open(&mut self, code: u32) {
///         self.0.drain(..).for_each(|waiter| waiter.set(code));
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// let gate = Gate::default().spawn();
/// let passed = gate.pass().start();
/// gate.open(7).await?;
/// assert_eq!(passed.await?, 7);
/// # Ok(()) }
/// ```
///
/// The macro goes by the spelling `Reply<T>` or `workhive::Reply<T>`. Write a type of your own with
/// that name as a path, such as `self::Reply<T>`.
///
/// # Finding the handle
///
/// An actor may have any number of these blocks, anywhere in its crate. For `impl shop::Cart` the
/// handle is `shop::CartHandle`, and for `impl Cart` it is `CartHandle`, so import the two
/// together. If the handle was renamed, or the actor goes by an alias, name it with
/// `handle = path`:
///
/// ```
/// mod shop {
///     #[derive(workhive::Actor)]
///     #[actor(handle = Cart)]
///     pub struct CartState(pub Vec<u32>);
/// }
///
/// #[workhive::jobs(handle = shop::Cart)]
/// impl shop::CartState {
///     pub fn total(&self) -> u32 {
///         self.0.iter().sum()
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
/// # use workhive::Actor;
/// let cart: shop::Cart = shop::CartState(vec![3, 4]).spawn();
/// assert_eq!(cart.total().await?, 7);
/// # Ok(()) }
/// ```
pub use workhive_macros::jobs;

#[cfg(test)]
mod tests {
    use crate::{Actor, Handler, Message, Reply};

    #[derive(Actor)]
    #[actor(on_panic = Resume, on_start = Self::on_start)]
    struct Inside(u8);

    #[crate::jobs]
    impl Inside {
        fn on_start(&mut self) {
            self.0 += 1;
        }

        pub(crate) fn get(&self) -> Reply<u8> {
            Reply::ready(self.0)
        }
    }

    #[derive(Message)]
    struct Double;

    impl Handler<Double> for Inside {
        async fn handle(&mut self, _: Double) {
            self.0 *= 2;
        }
    }

    #[tokio::test]
    async fn the_macros_work_inside_this_crate() {
        let inside = Inside(2).spawn();
        inside.send(Double).await.unwrap();
        assert_eq!(inside.get().await.unwrap(), 6);
    }
}
