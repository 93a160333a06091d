//! Runs one function somewhere else and gives its [`Reply`], with no worker of your own.
//!
//! ```
//! use workhive::dispatch;
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), workhive::Error> {
//! let sum = dispatch::on_background(1_000_u64, |n| (1..=n).sum::<u64>()).await?;
//! assert_eq!(sum, 500_500);
//! # Ok(()) }
//! ```

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};

use super::core::{Core, HiveInner};
use super::deadlock::WaitGuard;
use super::envelope::CallContext;
use super::handle::Worker;
use super::observe::log_dead_letter;
use crate::error::{Error, ErrorKind, catch};
use crate::reply::{CallMonitor, DeadLetterGuard, Reply, ReplySender, cancelled, oneshot};

/// Queues `function` on the main worker. Where nobody serves one, the reply is
/// [`Terminated`](ErrorKind::Terminated); see [`serve_main`](crate::serve_main).
pub fn on_main<I: Send + 'static, O: Send + 'static>(input: I, function: fn(I) -> O) -> Reply<O> {
    match Worker::main() {
        Some(main) => main.execute((function, input), |(), (function, input)| function(input)),
        None => {
            never_ran("there is no main worker; wrap the body of `main` in `serve_main`".to_owned())
        }
    }
}

/// Runs `function` on the runtime's pool of blocking threads. It may block, and it runs in parallel
/// with others, in no particular order.
pub fn on_background<I: Send + 'static, O: Send + 'static>(
    input: I,
    function: fn(I) -> O,
) -> Reply<O> {
    let hive = match HiveInner::current_or_shared() {
        Ok(hive) => hive,
        Err(error) => return never_ran(format!("no background thread could be started: {error}")),
    };
    let (sender, receiver) = oneshot::channel();
    let run_once = RunOnce(Arc::default());
    let mut task =
        BlockingTask { sender: Some(sender), run_once: run_once.clone(), hive: hive.clone() };
    let mut context = CallContext::empty();
    context.capture_span(|| false);
    hive.runtime.spawn_blocking(move || {
        task.finish(|| {
            let _entered = context.enter();
            let ran = catch(|| function(input));
            ran.map_err(|panic| Error::panicked(None, "a background function", panic))
        });
    });
    Reply::pending(receiver, BackgroundMonitor { run_once, wait: WaitGuard::default() })
}

fn never_ran<O>(why: String) -> Reply<O> {
    let error = Error::new(ErrorKind::Terminated, None, why);
    Reply::failed(match HiveInner::current() {
        Some(hive) => hive.failure(error),
        None => DeadLetterGuard::new(error, |error| log_dead_letter(&error)),
    })
}

/// Won either by the thread that runs the function or by the reply that cancels it.
#[derive(Clone)]
struct RunOnce(Arc<AtomicBool>);

impl RunOnce {
    fn win(&self) -> bool {
        !self.0.swap(true, Ordering::AcqRel)
    }
}

struct BackgroundMonitor {
    run_once: RunOnce,
    wait: WaitGuard,
}

impl CallMonitor for BackgroundMonitor {
    fn poll_wait_error(&mut self, cx: &mut Context<'_>) -> Poll<Error> {
        self.wait.poll_outside(cx)
    }

    fn cancel(&mut self) -> Option<Error> {
        self.run_once.win().then(|| cancelled().never_ran_if(true))
    }
}

struct BlockingTask<O> {
    sender: Option<ReplySender<O>>,
    run_once: RunOnce,
    hive: Arc<HiveInner<Core>>,
}

impl<O> BlockingTask<O> {
    fn finish(&mut self, outcome: impl FnOnce() -> Result<O, Error>) {
        if let Some(sender) = self.sender.take().filter(|_| self.run_once.win()) {
            sender.send(outcome().map_err(|error| {
                if error.kind() == ErrorKind::Panicked {
                    self.hive.events.report_panic(&error);
                }
                self.hive.failure(error)
            }));
        }
    }
}

impl<O> Drop for BlockingTask<O> {
    fn drop(&mut self) {
        let why = "the background function did not run, because its runtime shut down";
        self.finish(|| Err(Error::new(ErrorKind::Terminated, None, why)));
    }
}
