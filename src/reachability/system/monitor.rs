//! The thread that reads the system again whenever it may have changed.
//!
//! `netwatcher` gives notice of interfaces and addresses, but is silent when only a route or a
//! carrier changes. A slow poll finds those.

use std::io;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::{Duration, Instant};

use crate::reachability::Status;

/// How soon to read again after a notice: a new address gets its routes a moment later.
const FOLLOW_UP: Duration = Duration::from_millis(200);
const SHORTEST_POLL: Duration = Duration::from_secs(2);
const LONGEST_POLL: Duration = Duration::from_secs(30);

/// Watches the system until dropped. Dropping it does not wait for the thread, so one last report
/// may follow.
pub(in super::super) struct Monitor(Sender<Command>);

#[derive(PartialEq)]
enum Command {
    Changed,
    Stop,
}

impl Monitor {
    /// Calls `report` with every reading, changed or not.
    pub(in super::super) fn start(report: impl Fn(Status) + Send + 'static) -> io::Result<Self> {
        let (sender, commands) = mpsc::channel();
        let notices = sender.clone();
        thread::Builder::new().name("workhive-net".into()).spawn(move || {
            // The watcher's first notice comes at once, and covers any change since the caller read
            // the system.
            let _watcher = netwatcher::watch_interfaces_with_callback(move |_| {
                let _ = notices.send(Command::Changed);
            })
            .inspect_err(|error| {
                tracing::warn!(%error, "the system gives no notice of network changes; polling for them");
            });
            run(&commands, report);
        })?;
        Ok(Self(sender))
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        let _ = self.0.send(Command::Stop);
    }
}

fn run(commands: &Receiver<Command>, report: impl Fn(Status)) {
    let mut interval = SHORTEST_POLL;
    loop {
        let first = commands.recv_timeout(interval).ok();
        let notified = first.is_some();
        if first.into_iter().chain(commands.try_iter()).any(|command| command == Command::Stop) {
            return;
        }
        let began = Instant::now();
        match super::read() {
            Ok(status) => report(status),
            Err(error) => {
                tracing::debug!(%error, "cannot read the network; its last status stands")
            }
        }
        interval = if notified { FOLLOW_UP } else { poll_interval(began.elapsed()) };
    }
}

/// Spaces readings out on a host whose many interfaces or routes make them costly.
fn poll_interval(reading_took: Duration) -> Duration {
    reading_took.saturating_mul(100).clamp(SHORTEST_POLL, LONGEST_POLL)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn costly_readings_are_taken_less_often() {
        assert_eq!(poll_interval(Duration::from_millis(1)), SHORTEST_POLL);
        assert_eq!(poll_interval(Duration::from_millis(80)), Duration::from_secs(8));
        assert_eq!(poll_interval(Duration::MAX), LONGEST_POLL);
    }
}
