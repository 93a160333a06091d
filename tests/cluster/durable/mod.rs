//! Durable entities. Most tests run on SQLite under paused time, and again on PostgreSQL. [`bank`] has
//! the runs with real processes.

mod bank;
mod effects;
mod format;
mod once;
mod state;
mod support;
mod versions;

/// Makes two tests of each of these functions, which take a `Store`.
macro_rules! on_both_stores {
    ($($name:ident),* $(,)?) => {
        mod on_sqlite {
            $(#[test]
            fn $name() {
                crate::harness::paused(async { super::$name(super::Store::sqlite().await).await });
            })*
        }

        mod on_postgres {
            $(#[test]
            #[ignore = "needs PostgreSQL"]
            fn $name() {
                crate::harness::in_real_time(async { super::$name(super::Store::postgres().await).await });
            })*
        }
    };
}
pub(crate) use on_both_stores;
