//! A deadline on tokio's clock that works for a task and for a blocked thread alike.

use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::runtime::{self, Handle};
use tokio::task::JoinHandle;
use tokio::time::{Instant, Sleep, sleep_until};

use super::poll_again_within;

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
    /// Polled only on its own runtime, since anywhere else that one may have shut down.
    Timer(runtime::Id, Pin<Box<Sleep>>),
    /// For a thread, which may outlive the runtime: a timer would then panic, but a task just ends.
    Task(JoinHandle<()>),
    Spent,
}

impl Deadline {
    pub(crate) fn new(at: Instant) -> Self {
        Self { at, alarm: None }
    }

    /// `fallback` is as for [`now`].
    pub(crate) fn poll(&mut self, fallback: Option<&Handle>, cx: &mut Context<'_>) -> Poll<()> {
        let at = self.at;
        let left = at.saturating_duration_since(now(fallback));
        if left.is_zero() {
            return Poll::Ready(());
        }
        // A thread also wakes by itself, in case nobody drives the runtime's timers.
        let blocks = poll_again_within(left);
        let own = Handle::try_current().ok();
        let driver = own.as_ref().filter(|_| !blocks).map(Handle::id);
        self.alarm.take_if(|alarm| matches!(alarm, Alarm::Timer(id, _) if Some(*id) != driver));
        let alarm = self.alarm.get_or_insert_with(|| match driver {
            Some(id) => Alarm::Timer(id, Box::pin(sleep_until(at))),
            None => own.as_ref().or(fallback).map_or(Alarm::Spent, |runtime| {
                Alarm::Task(runtime.spawn(async move { sleep_until(at).await }))
            }),
        });
        match alarm {
            Alarm::Timer(_, timer) => timer.as_mut().poll(cx),
            Alarm::Task(task) => {
                let rang = std::task::ready!(Pin::new(task).poll(cx)).is_ok();
                *alarm = Alarm::Spent;
                if rang { Poll::Ready(()) } else { Poll::Pending }
            }
            Alarm::Spent => Poll::Pending,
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
