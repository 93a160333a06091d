//! One transaction's use of the connection: running its statements, each prepared once.

use rusqlite::{Connection, OptionalExtension, Params, Row};

use crate::scheduler::error::Result;
use crate::scheduler::rules::Time;

pub(super) struct SqliteTx<'a> {
    pub(super) connection: &'a mut Connection,
    pub(super) now: Time,
}

impl SqliteTx<'_> {
    pub(super) fn execute(&self, sql: &str, params: impl Params) -> Result<usize> {
        Ok(self.connection.prepare_cached(sql)?.execute(params)?)
    }

    pub(super) fn all<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnMut(&Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        Ok(self
            .connection
            .prepare_cached(sql)?
            .query_map(params, read)?
            .collect::<rusqlite::Result<_>>()?)
    }

    pub(super) fn first<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnOnce(&Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.connection.prepare_cached(sql)?.query_row(params, read).optional()?)
    }
}
