//! The cluster's tables, in the scheduler's store. [`schema`] makes them. [`members`],
//! [`shards`], [`entities`] and [`stored_calls`] have the statements for one table each, and
//! [`commit`] writes durable entities.
//!
//! Each change of placement is one statement, so a process that freezes holds no lock on PostgreSQL.
//!
//! It may use `model`.

mod commit;
mod entities;
mod members;
mod run;
mod schema;
mod shards;
mod stored_calls;

pub(crate) use commit::Write;
pub(crate) use entities::{EntityRow, Loaded};
pub(crate) use members::Announcement;
pub(crate) use run::ClusterStore;
pub(crate) use schema::migration_sql;
pub(crate) use stored_calls::{Due, DueCall, NewCall};
