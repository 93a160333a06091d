//! Running the statements of a layer above, which keeps tables of its own in the store.

use async_trait::async_trait;

#[cfg(feature = "cluster")]
use crate::scheduler::model::error::Result;

#[async_trait]
pub(crate) trait PlainSqlTx {
    /// Runs one statement, and gives its rows.
    #[cfg(feature = "cluster")]
    async fn query(&mut self, sql: Sql, params: &[Value]) -> Result<Vec<Vec<Value>>>;

    /// As `query`, for a statement whose best plan depends on how large its tables are now.
    #[cfg(feature = "cluster")]
    async fn search(&mut self, sql: Sql, params: &[Value]) -> Result<Vec<Vec<Value>>>;

    /// Runs a statement for each of `rows`, and gives how many rows came back in all. PostgreSQL's
    /// runs once, with an array for each parameter.
    #[cfg(feature = "cluster")]
    async fn query_each(&mut self, sql: Sql, rows: Vec<Vec<Value>>) -> Result<usize>;
}

/// A statement in both dialects. Its parameters are `$1`, `$2` and so on. `@.` stands for the schema
/// and `@now` for the store's time.
#[cfg(feature = "cluster")]
#[derive(Clone, Copy)]
pub(crate) struct Sql {
    pub(crate) sqlite: &'static str,
    #[cfg_attr(not(feature = "postgres-store"), expect(dead_code))]
    pub(crate) postgres: &'static str,
}

#[cfg(feature = "cluster")]
impl Sql {
    pub(crate) const fn both(text: &'static str) -> Self {
        Self { sqlite: text, postgres: text }
    }
}

/// A parameter, or a column of a result.
#[cfg(feature = "cluster")]
#[derive(Clone, Debug)]
pub(crate) enum Value {
    /// As a parameter, in place of an integer.
    Null,
    Int(i64),
    Text(String),
    Bytes(Vec<u8>),
    /// Only as a parameter: an array on PostgreSQL, and a JSON array on SQLite.
    Ints(Vec<i64>),
    /// The same.
    Texts(Vec<String>),
}
