//! Supervisors and their children: restarts, strategies, backoff, nesting and stopping.

mod accounting;
mod backoff;
mod draining;
mod in_place;
mod nesting;
mod restarts;
mod stopping;
mod strategies;
mod stress;

use workhive::{Strategy, Supervisor};

use crate::common::HOUR;

const STRATEGIES: [Strategy; 3] = [Strategy::OneForOne, Strategy::OneForAll, Strategy::RestForOne];

fn supervisor(strategy: Strategy) -> Supervisor {
    Supervisor::builder().strategy(strategy).spawn()
}

fn slow_to_restart(strategy: Strategy) -> Supervisor {
    Supervisor::builder().strategy(strategy).backoff(HOUR, HOUR).spawn()
}
