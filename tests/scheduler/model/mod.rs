//! When work is due: backoff after a failure, cron expressions and intervals.

mod backoff;
mod controls;
mod cron;
mod intervals;
