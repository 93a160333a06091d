//! A deadline on tokio's clock that works for a task and for a blocked thread alike.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use tokio::runtime::{self, Handle};
use tokio::task::JoinHandle;
use tokio::time::{Instant, Sleep, sleep_until};

use super::block::{is_blocking, poll_again_within};
use super::shared_timer::Subscription;

/// The time on the caller's runtime or, if it has none, on `fallback` or the system's clock.
pub(crate) fn now(fallback: Option<&Handle>) -> Instant {
    let _entered = fallback.filter(|_| Handle::try_current().is_err()).map(Handle::enter);
    Instant::now()
}

pub(crate) struct Deadline {
    at: Instant,
    alarm: Option<Alarm>,
}

enum Alarm {
    /// The thread's shared timer, which a task tries first. It may fire before the deadline.
    Shared(Subscription),
    /// The deadline's own timer. It is polled only on the runtime that made it, since from anywhere
    /// else that runtime may have shut down.
    Timer(runtime::Id, Pin<Box<Sleep>>),
    /// A sleeping task, for a blocked thread. The thread may outlive the runtime: a timer would
    /// then panic, but a task just ends.
    Task(JoinHandle<()>),
    Spent,
}

impl Deadline {
    pub(crate) fn new(at: Instant) -> Self {
        Self { at, alarm: None }
    }

    pub(crate) fn at(&self) -> Instant {
        self.at
    }

    /// `fallback` is as for [`now`].
    pub(crate) fn poll(&mut self, fallback: Option<&Handle>, cx: &mut Context<'_>) -> Poll<()> {
        let own = Handle::try_current().ok();
        let driver = own.as_ref().filter(|_| !is_blocking()).map(Handle::id);
        if driver.is_some_and(|driver| self.share_a_timer(driver, cx.waker())) {
            return Poll::Pending;
        }
        let at = self.at;
        let left = at.saturating_duration_since(now(fallback));
        if left.is_zero() {
            return Poll::Ready(());
        }
        // A thread also wakes by itself, in case nobody drives the runtime's timers.
        poll_again_within(left);
        self.alarm.take_if(|alarm| match alarm {
            Alarm::Shared(_) => true,
            Alarm::Timer(id, _) => Some(*id) != driver,
            Alarm::Task(_) | Alarm::Spent => false,
        });
        let alarm = self.alarm.get_or_insert_with(|| match driver {
            Some(id) => Alarm::Timer(id, Box::pin(sleep_until(at))),
            None => own.as_ref().or(fallback).map_or(Alarm::Spent, |runtime| {
                Alarm::Task(runtime.spawn(async move { sleep_until(at).await }))
            }),
        });
        match alarm {
            Alarm::Timer(_, timer) => timer.as_mut().poll(cx),
            Alarm::Task(task) => {
                let fired = std::task::ready!(Pin::new(task).poll(cx)).is_ok();
                *alarm = Alarm::Spent;
                if fired { Poll::Ready(()) } else { Poll::Pending }
            }
            Alarm::Shared(_) | Alarm::Spent => Poll::Pending,
        }
    }

    /// Whether a shared timer that has yet to fire will wake `waker`.
    #[inline]
    fn share_a_timer(&mut self, driver: runtime::Id, waker: &Waker) -> bool {
        match &self.alarm {
            Some(Alarm::Shared(subscription)) => subscription.poll(driver, waker).is_pending(),
            Some(_) => false,
            None => {
                let start = || Subscription::start(driver, self.at, waker);
                let subscription = Subscription::join(driver, self.at, waker)
                    .or_else(|| (Instant::now() < self.at).then(start)?);
                self.alarm = subscription.map(Alarm::Shared);
                self.alarm.is_some()
            }
        }
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        if let Self::Task(task) = self {
            task.abort();
        }
    }
}
