//! How an attempt says that it went wrong, and whether to try again.

use std::fmt;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::codec::{check_size, decode, encode};
use super::error::SchedulerError;
use super::failure::WorkFailure;
use super::transitions::Outcome;
use crate::error::BoxError;

/// How an attempt ends.
pub type WorkResult<T = ()> = Result<T, WorkError>;

/// An attempt ended without an output. `?` makes one that retries out of any error,
/// [`fail`](Self::fail) gives up, and [`snooze`](Self::snooze) puts the work off.
///
/// ```
/// use std::time::Duration;
/// use workhive::scheduler::{WorkError, WorkResult};
///
/// fn judge(status: u16) -> WorkResult {
///     match status {
///         200 => Ok(()),
///         429 => Err(WorkError::retry_after(Duration::from_secs(60), "rate limited")),
///         500.. => Err(WorkError::retry("the server is down")),
///         _ => Err(WorkError::fail("rejected").with_data(&status)),
///     }
/// }
/// # assert!(judge(429).unwrap_err().is_retry() && !judge(404).unwrap_err().is_retry());
/// ```
#[derive(Clone, Debug)]
#[must_use = "it has no effect unless the attempt returns it"]
pub struct WorkError {
    message: String,
    data: Option<String>,
    next: Next,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Next {
    Retry(Option<Duration>),
    Fail,
    Snooze(Duration),
}

impl WorkError {
    /// Tries again after the backoff, while attempts remain.
    pub fn retry(error: impl Into<BoxError>) -> Self {
        Self::new(error.into(), Next::Retry(None))
    }

    /// Tries again after `delay`, or the backoff's cap if that is shorter, while attempts remain.
    /// Periodic work begins no new cycle before then either.
    pub fn retry_after(delay: Duration, error: impl Into<BoxError>) -> Self {
        Self::new(error.into(), Next::Retry(Some(delay)))
    }

    /// Gives up. Periodic work gives up this cycle and keeps its schedule.
    pub fn fail(error: impl Into<BoxError>) -> Self {
        Self::new(error.into(), Next::Fail)
    }

    /// Runs the work again after `delay`, for work that cannot go on yet.
    ///
    /// This is no failure. It uses no attempt, even the last, and the backoff's cap does not apply.
    /// The work is [`Pending`](crate::scheduler::WorkState::Pending) meanwhile, and keeps its
    /// checkpoint and progress. Periodic work stays in its cycle, and the cycles that fall due
    /// meanwhile merge into that one.
    ///
    /// ```
    /// use std::time::Duration;
    /// use workhive::scheduler::{WorkError, WorkResult};
    ///
    /// fn fetch(report: Option<String>) -> WorkResult<String> {
    ///     report.ok_or(WorkError::snooze(Duration::from_secs(60)))
    /// }
    /// assert_eq!(fetch(None).unwrap_err().snooze_delay(), Some(Duration::from_secs(60)));
    /// ```
    pub fn snooze(delay: Duration) -> Self {
        Self { message: format!("snoozed for {delay:?}"), data: None, next: Next::Snooze(delay) }
    }

    fn new(error: BoxError, next: Next) -> Self {
        let mut message = error.to_string();
        for cause in std::iter::successors(error.source(), |cause| cause.source()).take(16) {
            // Many errors repeat their cause in their own text.
            let cause = cause.to_string();
            if !message.contains(&cause) {
                message = format!("{message}: {cause}");
            }
        }
        Self { message, data: None, next }
    }

    /// Stores `data` with the error, for [`WorkFailure::data`]. If it cannot be stored, the message
    /// says so instead. A snooze stores no data.
    pub fn with_data(mut self, data: &(impl Serialize + ?Sized)) -> Self {
        match encode("its data", data) {
            Ok(json) => self.data = Some(json),
            Err(error) => self.message = format!("{} ({error})", self.message),
        }
        self
    }

    /// Whether it asks for another attempt, as a snooze does too.
    pub fn is_retry(&self) -> bool {
        self.next != Next::Fail
    }

    /// The delay, if it is a [`snooze`](Self::snooze).
    pub fn snooze_delay(&self) -> Option<Duration> {
        match self.next {
            Next::Snooze(delay) => Some(delay),
            Next::Retry(_) | Next::Fail => None,
        }
    }

    pub(crate) fn into_outcome(self, max_data: usize) -> Outcome {
        let failure = match self.data.as_ref().map(|json| check_size("its data", json, max_data)) {
            Some(Err(too_large)) => {
                WorkFailure::new(format_args!("{} ({too_large})", self.message))
            }
            _ => WorkFailure::new(self.message).with_data(self.data),
        };
        match self.next {
            Next::Retry(delay) => Outcome::Retry(failure, delay),
            Next::Fail => Outcome::Fail(failure),
            Next::Snooze(delay) => Outcome::Snooze(delay),
        }
    }
}

/// This is why `WorkError` is not itself a `std::error::Error`.
impl<E: Into<BoxError>> From<E> for WorkError {
    fn from(error: E) -> Self {
        Self::retry(error)
    }
}

impl fmt::Display for WorkError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl WorkFailure {
    /// What was given to [`WorkError::with_data`], if
    /// anything.
    ///
    /// # Errors
    ///
    /// If it does not decode as a `T`.
    pub fn data<T: DeserializeOwned>(&self) -> Result<Option<T>, SchedulerError> {
        self.data_json().map(|json| decode("the failure's data", json)).transpose()
    }
}
