//! Network constraints, through an injected source.

use workhive::reachability::{Cost, Reachability, Status, Transport};

use crate::support::*;

const WIFI: Status = Status::reachable(Transport::Wifi);

fn needing(name: &str, network: Network) -> WorkRequest<Task> {
    task(name).constraints(Constraints::new().network(network))
}

async fn started_on(network: &Reachability) -> (Scheduler, Attempts) {
    let scheduler = settings().reachability(network.clone()).in_memory().await.unwrap();
    let attempts = Attempts::start(&scheduler).await;
    (scheduler, attempts)
}

#[test]
fn work_runs_as_the_network_gets_better_and_stops_as_it_gets_worse() {
    paused(async {
        let network = Reachability::manual(Status::unreachable());
        let (scheduler, mut attempts) = started_on(&network).await;
        let requests = [needing("any", Network::Any), needing("free", Network::Unmetered)];
        let all = scheduler.schedule_all(requests).await.unwrap();
        assert_eq!(waits(&all[0]).await, [Why::Constraint(Constraint::Network(Network::Any))]);

        network.set_override(Some(WIFI.with_cost(Cost::Metered)));
        let any = attempts.next("any").await;
        round_trip(&scheduler).await;
        attempts.assert_empty();
        network.set_override(Some(WIFI));
        let free = attempts.next("free").await;

        let lost = |network| StopReason::ConstraintLost(Constraint::Network(network));
        network.set_override(Some(WIFI.with_cost(Cost::Metered)));
        assert_eq!((free.stopped().await, any.check()), (lost(Network::Unmetered), Ok(())));
        network.set_override(Some(Status::unreachable()));
        assert_eq!(any.stopped().await, lost(Network::Any));

        drop((any, free));
        network.set_override(Some(WIFI));
        assert_eq!(attempts.several().await.map(|attempt| attempt.attempt()), [1, 1]);
    });
}

#[test]
fn a_change_while_no_work_needs_the_network_is_not_missed() {
    paused(async {
        let network = Reachability::manual(WIFI);
        let (scheduler, mut attempts) = started_on(&network).await;
        scheduler.schedule(needing("first", Network::Any)).await.unwrap();
        attempts.next("first").await.succeed(());
        crate::common::settle().await;

        network.set_override(Some(Status::unreachable()));
        let second = scheduler.schedule(needing("second", Network::Any)).await.unwrap();
        round_trip(&scheduler).await;
        assert_eq!(state(&second).await, Pending);
        attempts.assert_empty();
    });
}

#[test]
fn an_override_beats_the_source_until_it_is_lifted() {
    paused(async {
        let (scheduler, mut attempts) =
            started_on(&Reachability::manual(Status::unreachable())).await;
        let any = Constraint::Network(Network::Any);
        scheduler.override_constraint(any.clone(), Override::Met);
        scheduler.schedule(needing("a", Network::Any)).await.unwrap();
        let attempt = attempts.next("a").await;
        scheduler.override_constraint(any.clone(), Override::Clear);
        assert_eq!(attempt.stopped().await, StopReason::ConstraintLost(any));
    });
}

#[test]
fn the_driver_follows_a_network_that_it_is_given() {
    paused(async {
        let network = Reachability::manual(WIFI);
        let (driver, _) = driven(settings().reachability(network.clone())).await;
        let online = || echo(1).constraints(Constraints::new().network(Network::Any));
        for (status, expected) in
            [(WIFI, Succeeded), (Status::unreachable(), Pending), (WIFI, Succeeded)]
        {
            network.set_override(Some(status));
            let work = driver.scheduler().schedule(online()).await.unwrap();
            driver.run_until_idle().await;
            assert_eq!(state(&work).await, expected);
        }
    });
}
