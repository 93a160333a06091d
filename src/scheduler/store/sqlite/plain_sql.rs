//! `PlainSqlTx` on SQLite.

use async_trait::async_trait;
#[cfg(feature = "cluster")]
use rusqlite::types::Value as Stored;

use super::session::SqliteTx;
use crate::scheduler::store::plain_sql::PlainSqlTx;
#[cfg(feature = "cluster")]
use crate::scheduler::{
    model::{error::Result, text::to_json},
    store::plain_sql::{Sql, Value},
};

#[async_trait]
impl PlainSqlTx for SqliteTx<'_> {
    #[cfg(feature = "cluster")]
    async fn query(&mut self, sql: Sql, params: &[Value]) -> Result<Vec<Vec<Value>>> {
        self.run_plain(sql, &in_dialect(sql, params.len()), params.to_vec())
    }

    #[cfg(feature = "cluster")]
    async fn search(&mut self, sql: Sql, params: &[Value]) -> Result<Vec<Vec<Value>>> {
        self.query(sql, params).await
    }

    #[cfg(feature = "cluster")]
    async fn query_each(&mut self, sql: Sql, rows: Vec<Vec<Value>>) -> Result<usize> {
        let text = in_dialect(sql, rows.first().map_or(0, Vec::len));
        rows.into_iter().map(|params| Ok(self.run_plain(sql, &text, params)?.len())).sum()
    }
}

/// The store's time becomes one more parameter.
#[cfg(feature = "cluster")]
fn in_dialect(sql: Sql, params: usize) -> String {
    sql.sqlite.replace("@now", &format!("${}", params + 1)).replace("@.", "").replace('$', "?")
}

#[cfg(feature = "cluster")]
impl SqliteTx<'_> {
    fn run_plain(&self, sql: Sql, text: &str, params: Vec<Value>) -> Result<Vec<Vec<Value>>> {
        let now = sql.sqlite.contains("@now").then_some(Stored::Integer(self.now.0));
        let params = params.into_iter().map(|param| match param {
            Value::Null => Stored::Null,
            Value::Int(number) => Stored::Integer(number),
            Value::Text(text) => Stored::Text(text),
            Value::Bytes(bytes) => Stored::Blob(bytes),
            Value::Texts(texts) => Stored::Text(to_json(&texts)),
            Value::Ints(numbers) => Stored::Text(to_json(&numbers)),
        });
        self.all(text, rusqlite::params_from_iter(params.chain(now)), |row| {
            let column = |at| {
                Ok(match row.get(at)? {
                    Stored::Null => Value::Null,
                    Stored::Integer(number) => Value::Int(number),
                    Stored::Real(number) => Value::Int(number as i64),
                    Stored::Text(text) => Value::Text(text),
                    Stored::Blob(bytes) => Value::Bytes(bytes),
                })
            };
            (0..row.as_ref().column_count()).map(column).collect()
        })
    }
}
