//! Sending a call later, once or again and again.

use std::future::poll_fn;
use std::pin::pin;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::scoped_task::{self, CancelToken, EndsWithCreator};
use super::timer_order::{Step, Ticket};
use crate::error::{Error, ErrorKind};
use crate::reply::oneshot;
use crate::worker::{Call, Route, TellGuard};

/// A call that will be sent later. Made by [`Call::after`] and [`Call::every`].
///
/// Dropping it does not cancel it. It does not keep its worker alive, and ends when that does.
#[derive(Clone, Debug)]
pub struct Timer(CancelToken);

impl Timer {
    /// Ends the timer. Once this returns, none of its jobs begins, not even one that is already in
    /// the mailbox.
    pub fn cancel(&self) {
        self.0.cancel();
    }
}

impl<R: Route> Call<'_, R> {
    /// Sends the call as a tell once `delay` has passed, waiting for room if it must.
    ///
    /// Such calls to one worker are sent in the order in which they fall due, and then in the order
    /// in which they were set. At a full mailbox, a call that is urgent, resumed or has a time-out
    /// waits for room by itself.
    ///
    /// If a job or hook sets this on its own worker, it ends with that state, since a restarted one
    /// would set it again.
    ///
    /// ```
    /// use std::time::Duration;
    /// use workhive::Worker;
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// # async fn main() -> Result<(), workhive::Error> {
    /// let session = Worker::spawn("open");
    /// session.call("expired", |status, new| *status = new).after(Duration::from_secs(60));
    ///
    /// tokio::time::sleep(Duration::from_secs(61)).await;
    /// assert_eq!(session.call((), |status, ()| *status).await?, "expired");
    /// # Ok(()) }
    /// ```
    pub fn after(self, delay: Duration) -> Timer {
        let waits_plainly = self.waits_plainly();
        let (core, call) = self.detach();
        let due = core.now().checked_add(delay);
        let ticket = |step| due.map(|due| Ticket::new(core.id, step, due));
        let (mut to_attempt, to_send) =
            (ticket(Step::Attempt), waits_plainly.then(|| ticket(Step::Send)).flatten());
        Timer(scoped_task::spawn(&core.clone(), EndsWithCreator::IfToSelf, |token| async move {
            let Some(due) = due else { return };
            sleep_until(due).await;
            if let Some(ticket) = &to_attempt {
                ticket.first().await;
            }
            let mut tick = pin!(tick(call.to(&core), &token, to_send));
            poll_fn(|cx| {
                let _until_polled = to_attempt.take();
                tick.as_mut().poll(cx)
            })
            .await;
        }))
    }

    /// Sends the call as a tell every `period`, the first time one period from now.
    ///
    /// The ticks keep to that grid and do not drift. Only one is queued or running at a time: those
    /// that fall due meanwhile merge into one, which is sent as soon as the earlier one has ended.
    ///
    /// If a job or hook sets this, it ends with that worker's state, since a restarted one would
    /// set it again.
    ///
    /// # Panics
    ///
    /// If `period` is zero.
    #[track_caller]
    pub fn every(self, period: Duration) -> Timer
    where
        R: Clone,
    {
        assert!(!period.is_zero(), "a timer's period must be longer than zero");
        let (core, call) = self.detach();
        let mut next = core.now().checked_add(period);
        Timer(scoped_task::spawn(&core.clone(), EndsWithCreator::Always, |token| async move {
            while let Some(due) = next {
                sleep_until(due).await;
                next = next_on_grid(due, period);
                if !tick(call.clone().to(&core), &token, None).await {
                    return;
                }
            }
        }))
    }
}

/// The first time after now that is a whole number of periods after `due`. Tokio's `Interval` would
/// send a burst for ticks that are less than 5 ms late.
fn next_on_grid(due: Instant, period: Duration) -> Option<Instant> {
    let now = Instant::now();
    let into_period = (now - due).as_nanos() % period.as_nanos();
    now.checked_add(period - Duration::from_nanos(into_period.try_into().ok()?))
}

/// Sends one tick and waits for its job to end. Gives `false` if a worker of the call has closed.
async fn tick<R: Route>(call: Call<'_, R>, token: &CancelToken, ticket: Option<Ticket>) -> bool {
    if let Some(ticket) = &ticket {
        ticket.first().await;
    }
    let (core, (_ending, ended)) = (call.core, oneshot::channel::<()>());
    let sent = call.tell_with(Tick { token: token.clone(), _ending }).await;
    drop(ticket);
    match sent {
        Ok(()) => _ = ended.await,
        Err(error) if error.kind() == ErrorKind::Terminated => return false,
        Err(error) => drop(core.failure(error)),
    }
    true
}

/// Travels with one tick's job, and keeps that job from beginning once the timer is cancelled.
struct Tick {
    token: CancelToken,
    /// Dropped when the job has ended, which wakes [`tick`].
    _ending: oneshot::Sender<()>,
}

impl TellGuard for Tick {
    fn is_wanted(&self) -> bool {
        !self.token.is_cancelled()
    }

    fn reports(&self, error: &Error) -> bool {
        !self.token.is_cancelled() || error.panic_message().is_some()
    }
}
