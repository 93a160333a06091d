//! One transaction's use of the connection: running its statements, each prepared once.

use rusqlite::{Connection, OptionalExtension, Params, Row};

use crate::scheduler::model::Time;
use crate::scheduler::model::error::{Result, ResultExt};

pub(super) struct SqliteTx<'a> {
    pub(super) connection: &'a mut Connection,
    pub(super) now: Time,
}

impl SqliteTx<'_> {
    pub(super) fn execute(&self, sql: &str, params: impl Params) -> Result<usize> {
        self.connection.prepare_cached(sql).store_err()?.execute(params).store_err()
    }

    pub(super) fn all<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnMut(&Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        self.connection
            .prepare_cached(sql)
            .store_err()?
            .query_map(params, read)
            .store_err()?
            .collect::<rusqlite::Result<_>>()
            .store_err()
    }

    pub(super) fn first<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnOnce(&Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Option<T>> {
        self.connection
            .prepare_cached(sql)
            .store_err()?
            .query_row(params, read)
            .optional()
            .store_err()
    }
}
