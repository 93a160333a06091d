//! Runs one test on a fresh store, with a runtime, a log and a time limit of its own.

use tokio::runtime;
use tracing::dispatcher::set_default;

use super::*;

pub(crate) const LIMIT: Duration = Duration::from_secs(40);

pub(crate) fn run<F: Fixture>(test: impl AsyncFnOnce(&F)) {
    in_real_time(async {
        match process::orders() {
            Some(location) => process::serve::<F>(&location).await,
            None => test(&F::fresh().await).await,
        }
    });
}

pub(crate) fn in_real_time(test: impl Future<Output = ()>) {
    let logs = Logs::new().subscriber();
    let _listening = set_default(&logs);
    let runtime = runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .on_thread_start(move || std::mem::forget(set_default(&logs)))
        .enable_all()
        .build()
        .unwrap();
    let ended = runtime.block_on(async { tokio::time::timeout(LIMIT, test).await });
    runtime.shutdown_background();
    ended.expect("the test is stuck");
}
