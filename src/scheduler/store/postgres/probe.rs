//! Finding out what is at the other end of a pool.

use sqlx::postgres::PgConnectOptions;
use sqlx::{ConnectOptions, Connection, FromRow, PgConnection, PgPool, Row, raw_sql};

use super::server::{CONNECT_LIMIT, Capabilities, within};
use crate::scheduler::model::error::{Result, ResultExt, SchedulerError};

/// At a busy pooler with two server connections, each has an even chance of showing nothing.
const POOLER_PROBES: u32 = 32;

/// Refuses a database that cannot serve as a store.
pub(super) async fn probe(pool: &PgPool, behind_pooler: bool) -> Result<Capabilities> {
    // Not from the pool, which would hide the cause of a failure behind its time-out.
    let options = pool.connect_options();
    let connections = [connect(&options).await?, connect(&options).await?];
    let pooled = within(2 * CONNECT_LIMIT, is_pooled(connections)).await?? || behind_pooler;

    // From the pool, whose hooks may change them.
    let settings = raw_sql(
        "SELECT current_setting('server_encoding'), current_setting('transaction_read_only'),
                current_setting('transaction_isolation'), set_config('tcp_user_timeout', '60s', true)",
    );
    let settings =
        within(CONNECT_LIMIT, settings.fetch_one(&mut *pool.acquire().await.store_err()?))
            .await?
            .store_err()?;
    let (encoding, read_only, isolation, send_limit): (&str, &str, &str, &str) =
        FromRow::from_row(&settings).store_err()?;
    if !["UTF8", "SQL_ASCII"].contains(&encoding) {
        return Err(SchedulerError::invalid(format!(
            "the database's encoding is {encoding}, which cannot store all text; use UTF8"
        )));
    }
    if read_only == "on" {
        let why = "the connection is read-only; connect to the primary server";
        return Err(SchedulerError::store("cannot write to PostgreSQL", why));
    }
    Ok(Capabilities {
        pooled,
        reads_committed: isolation == "read committed",
        limits_sends: send_limit != "0",
    })
}

async fn connect(options: &PgConnectOptions) -> Result<PgConnection> {
    let connected = within(CONNECT_LIMIT, options.connect()).await?;
    connected.map_err(|error| SchedulerError::store("cannot connect to PostgreSQL", error))
}

/// Without a pooler, each connection has a server process of its own for good.
async fn is_pooled(mut connections: [PgConnection; 2]) -> Result<bool> {
    let (mut processes, mut moved) = ([None; 2], false);
    // They take turns in an order that has no period, so no rotation of the pooler's keeps step
    // with it.
    for round in 0..POOLER_PROBES {
        let which = round.count_ones() as usize % 2;
        let row = raw_sql("SELECT pg_backend_pid()")
            .fetch_one(&mut connections[which])
            .await
            .store_err()?;
        let process: i32 = row.try_get(0).store_err()?;
        moved = *processes[which].get_or_insert(process) != process || processes[0] == processes[1];
        if moved {
            break;
        }
    }
    for connection in connections {
        let _ = connection.close().await;
    }
    Ok(moved)
}
