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
        let now = sql.sqlite.contains("@now").then_some(Stored::Integer(self.now.0));
        let text = sql.sqlite.replace("@now", &format!("${}", params.len() + 1));
        let text = text.replace("@.", "").replace('$', "?");
        let params = params.iter().map(|param| match param {
            Value::Null => Stored::Null,
            Value::Int(number) => Stored::Integer(*number),
            Value::Text(text) => Stored::Text(text.clone()),
            Value::Ints(numbers) => Stored::Text(to_json(numbers)),
        });
        self.all(&text, rusqlite::params_from_iter(params.chain(now)), |row| {
            let column = |at| match row.get(at)? {
                Stored::Null => Ok(Value::Null),
                Stored::Integer(number) => Ok(Value::Int(number)),
                _ => row.get(at).map(Value::Text),
            };
            (0..row.as_ref().column_count()).map(column).collect()
        })
    }
}
