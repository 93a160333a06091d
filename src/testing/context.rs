//! `TestContext`: calling one background worker without a scheduler or a store.

use std::ops::Deref;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::unwrap_display;
use crate::scheduler::test_support::FakeAttempt;
use crate::scheduler::{Merger, Scheduler, StopReason, WorkContext};

/// A [`WorkContext`] with no stored work behind it, for calling one worker directly. It derefs to
/// the context.
///
/// ```
/// use workhive::scheduler::{WorkContext, WorkResult};
/// use workhive::testing::TestContext;
///
/// async fn count_on(cx: &WorkContext) -> WorkResult<u32> {
///     let count = cx.checkpoint()?.unwrap_or(0) + cx.input::<u32>()?;
///     cx.set_progress(&count).await?;
///     Ok(count)
/// }
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let cx = TestContext::builder().attempt(2).checkpoint(&40).parent_output(&2).build();
/// assert_eq!(count_on(&cx).await.unwrap(), 42);
/// assert_eq!(cx.progress(), Some(42));
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct TestContext {
    cx: WorkContext,
    /// Keeps the scheduler alive, because `cx` holds only a weak reference.
    _scheduler: Option<Scheduler>,
}

/// What a [`TestContext`] says of its attempt. Its methods panic on a value that has no JSON form.
#[derive(Clone, Debug)]
#[must_use]
pub struct TestContextBuilder {
    fake: FakeAttempt,
    scheduler: Option<Scheduler>,
}

impl TestContext {
    /// The context of a first attempt, with no parents and no checkpoint.
    pub fn new() -> Self {
        Self::builder().build()
    }

    /// Starts the settings for a context.
    pub fn builder() -> TestContextBuilder {
        TestContextBuilder { fake: FakeAttempt::default(), scheduler: None }
    }

    /// Tells the worker to stop.
    pub fn stop(&self, reason: StopReason) {
        FakeAttempt::stop(self, reason);
    }

    /// The progress that the worker stored last.
    ///
    /// # Panics
    ///
    /// If that does not decode as a `T`.
    #[track_caller]
    pub fn progress<T: DeserializeOwned>(&self) -> Option<T> {
        unwrap_display(FakeAttempt::progress(self))
    }
}

impl Default for TestContext {
    fn default() -> Self {
        Self::new()
    }
}

impl Deref for TestContext {
    type Target = WorkContext;

    fn deref(&self) -> &WorkContext {
        &self.cx
    }
}

impl TestContextBuilder {
    /// Which attempt it is, counted from 1.
    pub fn attempt(mut self, attempt: u32) -> Self {
        self.fake.earlier_attempts = attempt.saturating_sub(1);
        self
    }

    /// Makes it the [last attempt](WorkContext::is_last_attempt), which it otherwise is not.
    pub fn last_attempt(mut self) -> Self {
        self.fake.is_last = true;
        self
    }

    /// How often the work has [snoozed](WorkContext::snoozes).
    pub fn snoozes(mut self, snoozes: u32) -> Self {
        self.fake.snoozes = snoozes;
        self
    }

    /// What [`WorkContext::scheduler`] gives, which otherwise fails.
    pub fn scheduler(mut self, scheduler: &Scheduler) -> Self {
        self.scheduler = Some(scheduler.clone());
        self
    }

    /// The checkpoint of an earlier attempt.
    #[track_caller]
    pub fn checkpoint(mut self, checkpoint: &(impl Serialize + ?Sized)) -> Self {
        self.fake.checkpoint = Some(unwrap_display(FakeAttempt::json(checkpoint)));
        self
    }

    /// Adds the output of one parent.
    #[track_caller]
    pub fn parent_output(mut self, output: &(impl Serialize + ?Sized)) -> Self {
        self.fake.parent_outputs.push(unwrap_display(FakeAttempt::json(output)));
        self
    }

    /// How the parents' outputs are merged.
    pub fn merger(mut self, merger: Merger) -> Self {
        self.fake.merger = merger;
        self
    }

    /// Makes the context.
    ///
    /// # Panics
    ///
    /// If the merger is a named one. Give its result as the only parent's output instead.
    #[track_caller]
    pub fn build(self) -> TestContext {
        let cx = unwrap_display(self.fake.context(self.scheduler.as_ref()));
        TestContext { cx, _scheduler: self.scheduler }
    }
}
