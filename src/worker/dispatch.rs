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

use super::handle::Worker;
use super::hive::Members;
use crate::error::{Error, ErrorKind, catch};
use crate::reply::{Failure, Reply, Responder, Tracker, cancelled, channel};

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
    let hive = match Members::current_or_shared() {
        Ok(hive) => hive,
        Err(error) => return never_ran(format!("no background thread could be started: {error}")),
    };
    let (responder, receiver) = channel();
    let claim = Claim(Arc::default());
    let mut errand =
        Errand { responder: Some(responder), claim: claim.clone(), hive: hive.clone() };
    let span = tracing::Span::current();
    hive.runtime.spawn_blocking(move || {
        errand.answer(|| {
            let ran = span.in_scope(|| catch(|| function(input)));
            ran.map_err(|panic| Error::panicked(None, "a background function", panic))
        });
    });
    Reply::pending(receiver, claim)
}

fn never_ran<O>(why: String) -> Reply<O> {
    let error = Error::new(ErrorKind::Terminated, None, why);
    Reply::failed(match Members::current() {
        Some(hive) => hive.failure(error),
        None => Failure::new(error, |error| super::hive::log_dead_letter(&error)),
    })
}

/// Won either by the thread that runs the function or by the reply that cancels it.
#[derive(Clone)]
struct Claim(Arc<AtomicBool>);

impl Claim {
    fn win(&self) -> bool {
        !self.0.swap(true, Ordering::AcqRel)
    }
}

impl Tracker for Claim {
    fn cancel(&mut self) -> Option<Error> {
        self.win().then(cancelled)
    }
}

struct Errand<O> {
    responder: Option<Responder<O>>,
    claim: Claim,
    hive: Arc<Members>,
}

impl<O> Errand<O> {
    fn answer(&mut self, outcome: impl FnOnce() -> Result<O, Error>) {
        if let Some(responder) = self.responder.take().filter(|_| self.claim.win()) {
            responder.send(outcome().map_err(|error| {
                if error.kind() == ErrorKind::Panicked {
                    self.hive.report_panic(&error);
                }
                self.hive.failure(error)
            }));
        }
    }
}

impl<O> Drop for Errand<O> {
    fn drop(&mut self) {
        let why = "the background function did not run, because its runtime shut down";
        self.answer(|| Err(Error::new(ErrorKind::Terminated, None, why)));
    }
}
