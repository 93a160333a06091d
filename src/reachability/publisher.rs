//! The state behind a `Reachability`: its listeners, the statuses queued for each, and the monitor
//! of the system while that runs.

use std::collections::VecDeque;
use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use parking_lot::{Mutex, MutexGuard};
use slab::Slab;

use super::Status;
use super::system::{self, Monitor};

/// How many statuses are kept for a listener that does not read them.
const BACKLOG: usize = 64;

#[derive(Clone, Copy, Debug)]
pub(super) enum Source {
    System,
    Fixed(Status),
}

pub(super) struct Publisher {
    pub(super) source: Source,
    state: Mutex<State>,
}

// No user code runs halfway through a change, so a panic cannot leave the state half changed.
impl RefUnwindSafe for Publisher {}

#[derive(Default)]
struct State {
    overridden: Option<Status>,
    listeners: Slab<Listener>,
    /// Runs while the source is the system, someone listens and nothing is overridden.
    watch: Option<Watch>,
    watches_started: u64,
}

struct Watch {
    /// Tells this monitor's reports from those of an earlier monitor that is still stopping.
    number: u64,
    latest: Status,
    _monitor: Monitor,
}

#[derive(Default)]
struct Listener {
    unread: VecDeque<Status>,
    latest: Option<Status>,
    waker: Option<Waker>,
}

impl Publisher {
    pub(super) fn new(source: Source) -> Arc<Self> {
        Arc::new(Self { source, state: Mutex::default() })
    }

    pub(super) fn status(&self) -> Status {
        let known = self.known(&self.state.lock());
        known.unwrap_or_else(system::status)
    }

    pub(super) fn set_override(self: &Arc<Self>, status: Option<Status>) {
        let mut state = self.state.lock();
        state.overridden = status;
        if status.is_some() {
            state.watch = None;
        }
        if !state.listeners.is_empty() {
            self.publish_current(state);
        }
    }

    /// Adds a listener with the present status unread, and gives its key.
    pub(super) fn add_listener(self: &Arc<Self>) -> usize {
        let mut state = self.state.lock();
        let key = state.listeners.insert(Listener::default());
        self.publish_current(state);
        key
    }

    pub(super) fn remove_listener(&self, key: usize) {
        let mut state = self.state.lock();
        let listener = state.listeners.remove(key);
        if state.listeners.is_empty() {
            state.watch = None;
        }
        // Dropping a waker can drop a task, and with it another stream, which takes this lock.
        drop(state);
        drop(listener);
    }

    pub(super) fn poll_next(&self, key: usize, cx: &Context<'_>) -> Poll<Status> {
        let mut state = self.state.lock();
        let listener = &mut state.listeners[key];
        if let Some(status) = listener.unread.pop_front() {
            return Poll::Ready(status);
        }
        let replaced = listener.waker.replace(cx.waker().clone());
        drop(state);
        drop(replaced);
        Poll::Pending
    }

    /// The status, if it can be had without reading the system.
    fn known(&self, state: &State) -> Option<Status> {
        state.overridden.or(match self.source {
            Source::Fixed(status) => Some(status),
            Source::System => state.watch.as_ref().map(|watch| watch.latest),
        })
    }

    /// Sends the listeners the present status, and starts watching the system if the status is not
    /// otherwise known.
    fn publish_current(self: &Arc<Self>, mut state: MutexGuard<'_, State>) {
        let status = self.known(&state).unwrap_or_else(|| self.start_watching(&mut state));
        publish(state, status);
    }

    fn start_watching(self: &Arc<Self>, state: &mut State) -> Status {
        state.watches_started += 1;
        let number = state.watches_started;
        let latest = system::status();
        let publisher = Arc::downgrade(self);
        let started = Monitor::start(move |status| {
            if let Some(publisher) = publisher.upgrade() {
                publisher.report(number, status);
            }
        });
        match started {
            Ok(monitor) => state.watch = Some(Watch { number, latest, _monitor: monitor }),
            Err(error) => tracing::error!(
                %error,
                "cannot start the thread that watches the network; changes go unseen until the \
                 next `watch()`"
            ),
        }
        latest
    }

    fn report(&self, number: u64, status: Status) {
        let mut state = self.state.lock();
        if let Some(watch) = state.watch.as_mut().filter(|watch| watch.number == number) {
            watch.latest = status;
            publish(state, status);
        }
    }
}

/// Queues `status` under the lock, so that all listeners see one order, and wakes them outside it.
fn publish(mut state: MutexGuard<'_, State>, status: Status) {
    let wakers: Vec<_> =
        state.listeners.iter_mut().filter_map(|(_, listener)| listener.push(status)).collect();
    drop(state);
    wakers.into_iter().for_each(Waker::wake);
}

impl Listener {
    /// Queues `status` if it differs from the last status, and then gives the waker to wake.
    fn push(&mut self, status: Status) -> Option<Waker> {
        if self.latest.replace(status) == Some(status) {
            return None;
        }
        if self.unread.len() == BACKLOG {
            self.unread.pop_front();
        }
        self.unread.push_back(status);
        self.waker.take()
    }
}
