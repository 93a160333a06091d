//! Takes one sample under a deadline, so that a lost message ends the run instead of hanging it.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use crate::rows::{Entry, Row};
use crate::workloads::Load;
use crate::{Result, subscriber};

const GRACE: Duration = Duration::from_secs(20);
const PER_OPERATION: Duration = Duration::from_micros(500);

/// The deadline is kept outside the runtime, where a pending timer would change how it parks.
pub fn take(row: &Row, entry: &Entry, load: Load) -> Result<f64> {
    assert_eq!(subscriber::is_installed(), row.subscriber, "{} runs in the wrong phase", row.name);
    let deadline = GRACE + PER_OPERATION.mul_f64(load.count as f64);
    let (done, outcome) = mpsc::channel();
    let run = entry.run;
    let thread = thread::spawn(move || done.send(run(load)));
    let problem = match outcome.recv_timeout(deadline) {
        Ok(value) if thread.join().is_ok() => return Ok(value),
        Err(RecvTimeoutError::Timeout) => format!("did not finish within {deadline:.0?}"),
        _ => "failed; the panic above says why".to_owned(),
    };
    let threads = load.threads.count();
    Err(format!("{} of {} with --threads {threads} {problem}", row.name, entry.contender).into())
}
