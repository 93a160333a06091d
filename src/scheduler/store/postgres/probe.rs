//! Detecting the server's capabilities, and whether connections go through a pooler.

use sqlx::postgres::PgConnectOptions;
use sqlx::{ConnectOptions, Connection, FromRow, PgConnection, PgPool, Row, raw_sql};

use super::server::{CONNECT_LIMIT, Capabilities, within};
use crate::scheduler::model::OpenMode;
use crate::scheduler::model::error::{Result, ResultExt, SchedulerError};

/// At a busy pooler with two server connections, each probe has an even chance of missing the
/// pooler.
const POOLER_PROBES: u32 = 32;

/// Refuses a database that cannot serve as a store.
pub(super) async fn probe(
    pool: &PgPool,
    behind_pooler: bool,
    mode: OpenMode,
) -> Result<Capabilities> {
    // Connect directly, since the pool would report any failure as a timeout and hide its cause.
    let options = pool.connect_options();
    let connections = [connect(&options).await?, connect(&options).await?];
    let pooled = within(2 * CONNECT_LIMIT, is_pooled(connections)).await?? || behind_pooler;

    // Read the settings through the pool, whose hooks may change them.
    let settings = raw_sql(
        "SELECT current_setting('server_encoding'), current_setting('transaction_read_only'),
                current_setting('transaction_isolation'), set_config('tcp_user_timeout', '60s', true)",
    );
    let mut connection = pool.acquire().await.store_err()?;
    let settings =
        within(CONNECT_LIMIT, settings.fetch_one(&mut *connection)).await?.store_err()?;
    let (encoding, read_only, isolation, send_limit): (&str, &str, &str, &str) =
        FromRow::from_row(&settings).store_err()?;
    if !["UTF8", "SQL_ASCII"].contains(&encoding) {
        return Err(SchedulerError::invalid(format!(
            "the database's encoding is {encoding}, which cannot store all text; use UTF8"
        )));
    }
    if read_only == "on" && mode != OpenMode::ReadOnly {
        let why = "the connection is read-only; connect to the primary server";
        return Err(SchedulerError::store("cannot write to PostgreSQL", why));
    }
    // The setting came with PostgreSQL 14, and a server whose system lacks the means refuses it.
    let check = raw_sql(
        "SELECT set_config(name, '1s', true) FROM pg_settings
         WHERE name = 'client_connection_check_interval'",
    );
    let checks_clients = match within(CONNECT_LIMIT, check.fetch_all(&mut *connection)).await? {
        Err(sqlx::Error::Database(_)) => false,
        rows => !rows.store_err()?.is_empty(),
    };
    Ok(Capabilities {
        checks_clients,
        pooled,
        reads_committed: isolation == "read committed",
        limits_sends: send_limit != "0",
    })
}

async fn connect(options: &PgConnectOptions) -> Result<PgConnection> {
    let connected = within(CONNECT_LIMIT, options.connect()).await?;
    connected.map_err(|error| SchedulerError::store("cannot connect to PostgreSQL", error))
}

/// Without a pooler, each connection keeps a server process of its own. So a process id that
/// changes, or that both connections share, reveals a pooler.
async fn is_pooled(mut connections: [PgConnection; 2]) -> Result<bool> {
    let (mut processes, mut moved) = ([None; 2], false);
    // The two connections are used in an order that never repeats (the Thue-Morse sequence), so a
    // pooler that rotates its server connections cannot stay in phase with it.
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
