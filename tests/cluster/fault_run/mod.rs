//! Real processes under load, on NATS and PostgreSQL, with seeded faults. Each [`process`] appends to
//! one [`history`], a [`fleet`] starts them and gives them faults, and the [`checker`] reads the
//! history afterwards.
//!
//! `WORKHIVE_FAULT_ROUNDS` makes the run longer, and `WORKHIVE_FAULT_SEED` chooses its faults.

mod checker;
mod fleet;
mod history;
mod process;

use self::checker::{Violation, check};
use self::fleet::{Fault, Fleet, LEASE};
use crate::common::HOUR;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

fn run(test: impl Future<Output = ()>) {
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
        let mut rng = fastrand::Rng::with_seed(setting("WORKHIVE_FAULT_SEED", 1));
        let mut fleet = Fleet::start(3, LEASE).await;
        for _ in 0..setting("WORKHIVE_FAULT_ROUNDS", 1) {
            let mut faults = Fault::ALL;
            rng.shuffle(&mut faults);
            for fault in faults {
                fleet.inject(fault, &mut rng).await;
            }
        }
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
        let mut fleet = Fleet::start(3, HOUR).await;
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
        let mut fleet = Fleet::start(3, HOUR).await;
        fleet.end_a_lease_behind_its_holder().await;
        let report = check(&fleet.finish().await);
        assert!(
            report.violations.iter().any(|it| matches!(it, Violation::TwoOwners(_))),
            "{report:#?}"
        );
    });
}
