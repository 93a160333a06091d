//! Supervisors and their children.

mod backoff;
mod in_place;
mod nesting;
mod restarts;
mod stopping;
mod strategies;
mod stress;

use workhive::{Strategy, Supervisor};

const STRATEGIES: [Strategy; 3] = [Strategy::OneForOne, Strategy::OneForAll, Strategy::RestForOne];

fn supervisor(strategy: Strategy) -> Supervisor {
    Supervisor::builder().strategy(strategy).spawn()
}
