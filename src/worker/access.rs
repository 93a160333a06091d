//! How a concurrent job reaches its worker's state.
//!
//! While the worker polls a concurrent job, it moves the state into a thread-local. So the job's
//! future holds no reference to the state, and needs no lock for it.

use std::any::{Any, TypeId, type_name};
use std::cell::{Cell, RefCell};
use std::fmt;
use std::mem::{self, ManuallyDrop};

thread_local! {
    /// It is empty when a thread ends, and without a destructor it is quicker to reach.
    static STATE: RefCell<ManuallyDrop<Option<Box<dyn StateSlot>>>> =
        const { RefCell::new(ManuallyDrop::new(None)) };
    /// The number of the state that is lent to this thread, or 0.
    static STATE_ID: Cell<u64> = const { Cell::new(0) };
    /// The box in which this thread last lent a state, now empty, for the next state of that type.
    static SPARE_BOX: Cell<Option<Box<dyn StateSlot>>> = const { Cell::new(None) };
}

/// A concurrent job's way to its worker's state, which is an `S`.
///
/// Other jobs run whenever this one awaits, so the state may differ from one [`with`](Self::with)
/// to the next. See [`Worker::call_concurrent`](crate::Worker::call_concurrent) for an example.
pub struct Access<S: ?Sized> {
    state_id: u64,
    /// A function, so that a generic job needs no `S: 'static` bound of its own.
    downcast: fn(&mut dyn Any) -> Option<&mut S>,
}

impl<S: 'static> Access<S> {
    /// For a job that is being polled for the first time.
    pub(super) fn to_lent_state() -> Self {
        Self {
            state_id: STATE_ID.get(),
            downcast: |mut state| {
                // A handle without the state's type gives its jobs `()`.
                if TypeId::of::<S>() == TypeId::of::<()>() {
                    state = Box::leak(Box::new(()));
                }
                state.downcast_mut()
            },
        }
    }
}

impl<S: ?Sized> Access<S> {
    /// Runs `function` on the state, at once. The borrow ends with it, and so crosses no await.
    ///
    /// # Panics
    ///
    /// Inside another `with`, and outside the concurrent jobs of this state, as in a spawned task.
    #[inline]
    #[track_caller]
    pub fn with<R>(&self, function: impl FnOnce(&mut S) -> R) -> R {
        match self.try_with(function) {
            Some(result) => result,
            None => out_of_reach(type_name::<S>(), STATE_ID.get() == self.state_id),
        }
    }

    /// As [`with`](Self::with), but gives `None` where that would panic.
    ///
    /// Use it in a destructor. The state is in reach when a job is cancelled, panics or is aborted,
    /// except when the runtime shuts down under it.
    #[inline]
    pub fn try_with<R>(&self, function: impl FnOnce(&mut S) -> R) -> Option<R> {
        struct PutBack(Option<Box<dyn StateSlot>>);

        impl Drop for PutBack {
            #[inline]
            fn drop(&mut self) {
                if self.0.is_some() {
                    swap_state(&mut self.0);
                }
            }
        }

        if STATE_ID.get() != self.state_id {
            return None;
        }
        let mut taken = PutBack(None);
        swap_state(&mut taken.0);
        (self.downcast)(taken.0.as_mut()?.state()?).map(function)
    }
}

#[cold]
#[track_caller]
fn out_of_reach(state: &str, is_nested: bool) -> ! {
    if is_nested {
        panic!(
            "`Access::with` was called inside another `with`; use the `&mut {state}` of that one"
        );
    }
    panic!(
        "`Access::with` was called outside the concurrent jobs of this `{state}`, as in a spawned \
         task; send the worker a job instead"
    );
}

impl<S: ?Sized> Clone for Access<S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S: ?Sized> Copy for Access<S> {}

impl<S: ?Sized> fmt::Debug for Access<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Access<{}>", type_name::<S>())
    }
}

#[inline]
fn swap_state(other: &mut Option<Box<dyn StateSlot>>) {
    STATE.with_borrow_mut(|state| mem::swap(&mut **state, other));
}

/// An `Option` of a worker's state.
trait StateSlot: Any {
    fn state(&mut self) -> Option<&mut dyn Any>;
}

impl<S: 'static> StateSlot for Option<S> {
    fn state(&mut self) -> Option<&mut dyn Any> {
        self.as_mut().map(|state| state as _)
    }
}

/// A worker's state, boxed so that lending it moves only a pointer.
#[derive(Default)]
pub(super) struct LentState {
    state: Option<Box<dyn StateSlot>>,
    /// No two states of any workers have the same.
    id: u64,
}

impl LentState {
    /// Moves `state` here while `code` runs, which must not unwind.
    #[inline]
    pub(super) fn with<S: 'static, R>(
        id: u64,
        state: &mut Option<S>,
        code: impl FnOnce(&mut Self) -> R,
    ) -> R {
        let spare = SPARE_BOX.try_with(Cell::take).ok().flatten();
        let slot = spare.filter(|spare| (&**spare as &dyn Any).is::<Option<S>>());
        let mut lent = Self { state: Some(slot.unwrap_or_else(|| Box::new(None::<S>))), id };
        lent.swap(state);
        let result = code(&mut lent);
        lent.swap(state);
        let _ = SPARE_BOX.try_with(|spare| spare.set(lent.state));
        result
    }

    #[inline]
    fn swap<S: 'static>(&mut self, state: &mut Option<S>) {
        let slot = self.state.as_deref_mut().and_then(|it| (it as &mut dyn Any).downcast_mut());
        mem::swap(slot.expect("the box is back, and has this type"), state);
    }

    #[inline]
    pub(super) fn get(&mut self) -> Option<&mut dyn Any> {
        self.state.as_mut()?.state()
    }

    /// Runs `code`, which must not unwind, with the state in reach of each [`Access`] to it.
    #[inline]
    pub(super) fn lend<R>(&mut self, code: impl FnOnce() -> R) -> R {
        let outer = STATE_ID.replace(self.id);
        swap_state(&mut self.state);
        let result = code();
        swap_state(&mut self.state);
        STATE_ID.set(outer);
        result
    }
}
