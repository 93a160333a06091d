//! Real processes under load, on NATS and PostgreSQL, with seeded faults. Each [`process`] appends to
//! one [`history`], a [`fleet`] starts them and gives them faults, and the [`checker`] reads the
//! history afterwards. The processes of the durable entities' runs make the transfers in [`bank`].
//!
//! `WORKHIVE_FAULT_ROUNDS` makes the run longer, and `WORKHIVE_FAULT_SEED` chooses its faults.

mod bank;
mod checker;
pub(crate) mod fleet;
pub(crate) mod history;
pub(crate) mod process;

use self::checker::{Violation, check};
use self::fleet::{Fleet, LEASE};
use self::process::Load;
use crate::common::HOUR;

pub(crate) fn run(test: impl Future<Output = ()>) {
    process::serve_if_asked();
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_all()
        .build()
        .unwrap()
        .block_on(test);
}

#[test]
#[ignore = "needs PostgreSQL and NATS"]
fn every_guarantee_holds_through_every_kind_of_fault() {
    run(async {
        let mut fleet = Fleet::start(Load::Cells, LEASE).await;
        fleet.inject_each_fault().await;
        let report = check(&fleet.finish().await);
        println!("{report:#?}");
        assert_eq!(report.violations, []);
        assert!(
            report.failed > 0 && report.changes_of_owner > 0 && report.answered > report.failed
        );
    });
}

#[test]
#[ignore = "needs PostgreSQL and NATS"]
fn a_rolling_restart_fails_no_call() {
    run(async {
        let mut fleet = Fleet::start(Load::Cells, HOUR).await;
        for _ in 0..3 {
            fleet.replace_the_oldest().await;
        }
        let report = check(&fleet.finish().await);
        assert_eq!((&report.violations, report.failed), (&Vec::new(), 0), "{report:#?}");
        assert!(report.changes_of_owner > 0);
    });
}

/// A process that counts on a lease of an hour, which the store ends at once, is an owner without a
/// deadline of its own.
#[test]
#[ignore = "needs PostgreSQL and NATS"]
fn the_checker_finds_two_owners_if_an_owner_has_no_deadline() {
    run(async {
        let mut fleet = Fleet::start(Load::Cells, HOUR).await;
        fleet.end_a_lease_behind_its_holder().await;
        let report = check(&fleet.finish().await);
        assert!(
            report.violations.iter().any(|it| matches!(it, Violation::TwoOwners(_))),
            "{report:#?}"
        );
    });
}
