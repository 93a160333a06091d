//! The PostgreSQL store: its format, locks and transactions, PgBouncer, and failing connections.

mod format;
mod locks;
mod outages;
mod pooler;
mod sizes;
mod stalls;
mod transactions;
