//! The cluster's tables, in the scheduler's store. [`schema`] makes them, and [`members`] and
//! [`shards`] have the statements for one table each.
//!
//! Each change is one statement, so a process that freezes holds no lock on PostgreSQL.
//!
//! It may use `model`.

mod members;
mod run;
mod schema;
mod shards;

pub(crate) use members::Announcement;
pub(crate) use run::ClusterStore;
pub(crate) use schema::migration_sql;
