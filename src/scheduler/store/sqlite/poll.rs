//! Finding out whether another process has written to the file, without reading any work.

use super::Sqlite;
use super::writer::Writer;

impl Sqlite {
    /// Publishes a change of unknown work if another connection may have committed since the last
    /// call.
    pub(crate) async fn publish_others_changes(&self) {
        // This fails only if the writer has ended, which wakes all waiters anyway.
        let _ = self.writer.call((), |writer, ()| writer.poll()).await;
    }
}

impl Writer {
    fn poll(&mut self) {
        // SQLite changes `data_version` only for the commits of other connections.
        let version =
            self.database.connection.query_row("PRAGMA data_version", [], |row| row.get(0)).ok();
        if std::mem::replace(&mut self.data_version, version) != version || version.is_none() {
            self.database.bus.publish_unknown();
        }
    }
}
