//! Waiting for a moment at which a hive's workers have nothing to do.

use crate::worker::core::{Core, HiveInner};

impl HiveInner<Core> {
    /// Returns after a moment at which no worker that `counts` had anything to do.
    ///
    /// Workers are checked one by one, so a job can move from a worker that is not yet checked to a
    /// worker that has been. But a worker found idle twice, with no job sent to it in between, was
    /// idle all along.
    pub(super) async fn quiet_among(&self, counts: fn(&Core) -> bool) {
        let mut before = None;
        loop {
            let (version, workers) = {
                let table = self.table.lock();
                (table.version, table.list())
            };
            let mut sent = 0;
            for core in workers.iter().filter(|core| counts(core) && !core.config.is_latecomer) {
                sent += core.idle().await;
            }
            if before.replace((version, sent)) == Some((version, sent)) {
                return;
            }
            tokio::task::yield_now().await;
        }
    }
}
