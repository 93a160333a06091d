//! The PostgreSQL store: its format, locks and transactions, PgBouncer, and failing connections.

mod format;
mod grants;
mod lock_waits;
mod locks;
mod migration;
mod outages;
mod pooler;
mod query_cost;
mod sizes;
mod stalls;
mod tags;
mod transactions;
