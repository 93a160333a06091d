//! `PlainSqlTx` on PostgreSQL.

use async_trait::async_trait;
#[cfg(feature = "cluster")]
use sqlx::{Row, Type, ValueRef, postgres::PgRow};

use super::session::PgTx;
use crate::scheduler::store::plain_sql::PlainSqlTx;
#[cfg(feature = "cluster")]
use crate::scheduler::{
    model::error::Result,
    store::plain_sql::{Sql, Value},
};

#[async_trait]
impl PlainSqlTx for PgTx<'_> {
    #[cfg(feature = "cluster")]
    async fn query(&mut self, sql: Sql, params: &[Value]) -> Result<Vec<Vec<Value>>> {
        let statement = self.cached(&sql.postgres.replace("@now", "@.workhive_now()"));
        let statement = params.iter().fold(statement, |statement, param| match param {
            Value::Null => statement.bind(None::<i64>),
            Value::Int(number) => statement.bind(number),
            Value::Text(text) => statement.bind(text),
            Value::Ints(numbers) => statement.bind(numbers),
        });
        self.read(statement, |row| (0..row.len()).map(|at| column(row, at)).collect()).await
    }
}

#[cfg(feature = "cluster")]
fn column(row: &PgRow, at: usize) -> sqlx::Result<Value> {
    let value = row.try_get_raw(at)?;
    if value.is_null() {
        Ok(Value::Null)
    } else if <i64 as Type<sqlx::Postgres>>::compatible(&value.type_info()) {
        row.try_get(at).map(Value::Int)
    } else {
        row.try_get(at).map(Value::Text)
    }
}
