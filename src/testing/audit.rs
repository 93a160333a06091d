//! Failing a test on what nobody noticed.

use std::collections::HashSet;

use super::{probe, settle};
use crate::error::{ErrorKind, WorkerId};
use crate::worker::{Event, Events, Hive, WorkerInfo};

/// Fails a test on a panic that nobody read, a dead letter or a worker that was left running.
///
/// Begin it first and [`finish`](Self::finish) it last. If it is just dropped, it checks the panics
/// and dead letters so far.
///
/// ```should_panic
/// use workhive::{Worker, testing::Audit};
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
/// let audit = Audit::begin();
/// Worker::spawn(()).execute(0, |_, zero: u32| 1 / zero);
/// audit.finish().await; // panics: nobody read that the job panicked
/// # }
/// ```
#[derive(Debug)]
#[must_use = "an audit that is dropped at once checks nothing"]
pub struct Audit {
    hive: Hive,
    events: Events,
    earlier: HashSet<WorkerId>,
    allows_panics: bool,
    allows_dead_letters: bool,
    allows_leaks: bool,
    denies_unread_errors: bool,
}

impl Audit {
    /// Watches the current runtime's hive from now on.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    #[track_caller]
    pub fn begin() -> Self {
        let hive = Hive::current();
        Self {
            events: hive.all_events(),
            earlier: hive.snapshot().iter().map(WorkerInfo::id).collect(),
            hive,
            allows_panics: false,
            allows_dead_letters: false,
            allows_leaks: false,
            denies_unread_errors: false,
        }
    }

    /// Does not fail on a panic that reached nobody through a reply or through
    /// [`stopped`](crate::Worker::stopped).
    pub fn allow_panics(mut self) -> Self {
        self.allows_panics = true;
        self
    }

    /// Does not fail on a dead letter, other than a panic.
    pub fn allow_dead_letters(mut self) -> Self {
        self.allows_dead_letters = true;
        self
    }

    /// Does not fail on workers that were spawned during the audit and still run at its end.
    pub fn allow_leaks(mut self) -> Self {
        self.allows_leaks = true;
        self
    }

    /// Also fails on an `Err` that a job returned to nobody, which is an [`Event::UnreadError`].
    ///
    /// ```should_panic
    /// use workhive::{Worker, testing::Audit};
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let audit = Audit::begin().deny_unread_errors();
    /// Worker::spawn(()).call((), |_, ()| Err::<(), _>("disk full")).try_tell().unwrap();
    /// audit.finish().await; // panics: nobody received the error
    /// # }
    /// ```
    pub fn deny_unread_errors(mut self) -> Self {
        self.denies_unread_errors = true;
        self
    }

    /// Lets the workers [`settle`], and checks. Drop or terminate the test's workers first.
    ///
    /// # Panics
    ///
    /// With a list of what it found, if it found anything.
    ///
    /// # Cancel safety
    ///
    /// Dropped early, it checks what a dropped audit does.
    pub async fn finish(mut self) {
        settle().await;
        let mut findings = self.findings();
        let leaked = self.hive.snapshot().into_iter().filter(|info| {
            !self.allows_leaks && !self.earlier.contains(&info.id()) && info.name() != probe::NAME
        });
        findings
            .extend(leaked.map(|info| format!("leaked: worker {} still has a handle", info.label)));
        report(&findings);
    }

    fn findings(&mut self) -> Vec<String> {
        let describe = |event| match event {
            Event::Panicked { error, .. } if !self.allows_panics && !error.was_read() => {
                Some(format!("unobserved panic: {error}"))
            }
            Event::DeadLetter { error, .. }
                if !self.allows_dead_letters && error.kind() != ErrorKind::Panicked =>
            {
                Some(format!("dead letter: {error}"))
            }
            Event::UnreadError { worker_id, worker_name, error } if self.denies_unread_errors => {
                Some(format!("unread error: worker {worker_name:?} ({worker_id}): {error}"))
            }
            _ => None,
        };
        std::iter::from_fn(|| self.events.try_recv()).filter_map(describe).collect()
    }
}

impl Drop for Audit {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            report(&self.findings());
        }
    }
}

fn report(findings: &[String]) {
    assert!(findings.is_empty(), "the audit failed:\n- {}", findings.join("\n- "));
}
