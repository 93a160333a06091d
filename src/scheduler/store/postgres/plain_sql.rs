//! `PlainSqlTx` on PostgreSQL.

use async_trait::async_trait;
#[cfg(feature = "cluster")]
use sqlx::{Row, Type, ValueRef, postgres::PgRow};

#[cfg(feature = "cluster")]
use super::connection::Statement;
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
        self.read(params.iter().fold(self.cached(&in_dialect(sql)), bind), columns).await
    }

    #[cfg(feature = "cluster")]
    async fn search(&mut self, sql: Sql, params: &[Value]) -> Result<Vec<Vec<Value>>> {
        self.read(params.iter().fold(self.sql(&in_dialect(sql)), bind), columns).await
    }

    #[cfg(feature = "cluster")]
    async fn query_each(&mut self, sql: Sql, rows: Vec<Vec<Value>>) -> Result<usize> {
        let Some(first) = rows.first() else { return Ok(0) };
        let mut statement = self.cached(&in_dialect(sql));
        for (at, example) in first.iter().enumerate() {
            let values = rows.iter().map(|row| &row[at]);
            statement = match example {
                Value::Text(_) => statement.bind(Vec::from_iter(
                    values.map(|it| if let Value::Text(text) = it { Some(&**text) } else { None }),
                )),
                Value::Bytes(_) => {
                    statement.bind(Vec::from_iter(values.map(|it| {
                        if let Value::Bytes(bytes) = it { Some(&**bytes) } else { None }
                    })))
                }
                _ => statement.bind(Vec::from_iter(
                    values.map(|it| if let Value::Int(number) = it { Some(*number) } else { None }),
                )),
            };
        }
        Ok(self.read(statement, |_| Ok(())).await?.len())
    }
}

#[cfg(feature = "cluster")]
fn in_dialect(sql: Sql) -> String {
    sql.postgres.replace("@now", "@.workhive_now()")
}

#[cfg(feature = "cluster")]
fn bind(statement: Statement, param: &Value) -> Statement {
    match param {
        Value::Null => statement.bind(None::<i64>),
        Value::Int(number) => statement.bind(number),
        Value::Text(text) => statement.bind(text),
        Value::Bytes(bytes) => statement.bind(bytes),
        Value::Texts(texts) => statement.bind(texts),
        Value::Ints(numbers) => statement.bind(numbers),
    }
}

#[cfg(feature = "cluster")]
fn columns(row: &PgRow) -> sqlx::Result<Vec<Value>> {
    let column = |at| {
        let value = row.try_get_raw(at)?;
        if value.is_null() {
            Ok(Value::Null)
        } else if <i64 as Type<sqlx::Postgres>>::compatible(&value.type_info()) {
            row.try_get(at).map(Value::Int)
        } else if <Vec<u8> as Type<sqlx::Postgres>>::compatible(&value.type_info()) {
            row.try_get(at).map(Value::Bytes)
        } else {
            row.try_get(at).map(Value::Text)
        }
    };
    (0..row.len()).map(column).collect()
}
