//! Payloads, names and errors that are large, odd or damaged.

use super::support::*;

const ODD: &str = "'; DROP TABLE workhive_work; -- \"é\" \\ %_ {a,b} $1 ?# \n 🐝";

pub(crate) async fn a_payload_of_one_mib_is_taken_and_a_larger_one_refused(store: &impl Fixture) {
    let (scheduler, _) = store.started().await;
    let text = "x".repeat((1 << 20) - 2);
    let work = scheduler.schedule(echo(&*text)).await.unwrap();
    assert!(work.output().await.unwrap() == text);

    let refused = scheduler.schedule(echo(text + "x")).await;
    assert_fails(refused, Kind::TooLarge, "is 1048577 bytes, and the limit is 1048576");
}

pub(crate) async fn the_limit_holds_for_all_that_an_attempt_stores(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started_with(settings().max_payload(50)).await;
    let (all, large) =
        (scheduler.schedule_all(["a", "b"].map(task)).await.unwrap(), "x".repeat(49));
    let [a, b] = attempts.several().await;
    assert_fails(a.set_progress(&large).await, Kind::TooLarge, "the progress is 51 bytes");
    assert_fails(a.set_checkpoint(&large).await, Kind::TooLarge, "the checkpoint is 51 bytes");

    a.succeed(&*large);
    assert_fails(all[0].output().await, Kind::Failed, "its output is 51 bytes");
    b.end(Err(WorkError::fail("broken").with_data(&large)));
    assert_fails(all[1].output().await, Kind::Failed, "broken (its data is 51 bytes");
}

pub(crate) async fn a_huge_error_message_is_shortened(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let work = scheduler.schedule(task("a")).await.unwrap();
    attempts.next("a").await.fail(&"€".repeat(1 << 20));
    let info = until_state(&work, Failed).await;
    assert_eq!(info.failure().unwrap().message(), "€".repeat(8192 / 3) + "…");
}

pub(crate) async fn nul_quotes_and_emoji_in_values_come_back_as_given(store: &impl Fixture) {
    let (scheduler, mut attempts) = store.started().await;
    let odd = format!("\0{ODD}");
    let chain = Chain::begin_with(echo(&*odd)).then(task(&odd).backoff(eagerly(2)));
    let work = scheduler.schedule(chain).await.unwrap().last::<Task>();

    let first = attempts.next(&odd).await;
    assert_eq!(first.input::<String>().unwrap(), odd);
    first.set_checkpoint(&odd).await.unwrap();
    first.set_progress(&odd).await.unwrap();
    first.retry(&odd);
    let second = attempts.next(&odd).await;
    assert_eq!(second.checkpoint().unwrap(), Some(odd.clone()));
    second.end(Err(WorkError::fail(&*odd).with_data(&odd)));

    let info = until_state(&work, Failed).await;
    assert_eq!(info.progress().unwrap(), Some(odd.clone()));
    assert_eq!(info.failure().unwrap().message(), odd);
    assert_eq!(info.failure().unwrap().data().unwrap(), Some(odd));
}

pub(crate) async fn quotes_and_emoji_in_names_are_data(store: &impl Fixture) {
    let (scheduler, _) = store.started().await;
    let constraints = Constraints::new().condition(ODD);
    let request = echo(1).unique(ODD, Existing::Keep).tag(ODD).constraints(constraints);
    let work = scheduler.schedule(request).await.unwrap();
    let found = scheduler.query(Query::all().name(ODD).tag(ODD)).await.unwrap();
    let [info] = found.items() else { panic!("{found:?}") };
    assert_eq!((info.name(), info.tags()), (Some(ODD), &[ODD.to_owned()][..]));
    assert_eq!(why(info), [Why::Constraint(Constraint::Condition(ODD.into()))]);
    assert_eq!(scheduler.cancel(Query::all().tag("%")).await.unwrap(), 0);

    scheduler.set_condition(ODD, true);
    work.output().await.unwrap();
    assert_eq!(scheduler.prune(Duration::ZERO).await.unwrap(), 1);
}

pub(crate) async fn a_name_that_cannot_be_stored_is_refused_by_name(store: &impl Fixture) {
    let scheduler = store.open().await;
    for (name, fault) in [("a\0b", "NUL"), ("", "is empty"), (&*"x".repeat(513), "513 bytes")] {
        for (what, request) in [
            ("the tag", echo(1).tag(name)),
            ("the unique name", echo(1).unique(name, Existing::Keep)),
            ("the condition", echo(1).constraints(Constraints::new().condition(name))),
            ("the merger", echo(1).merger(Merger::named(name))),
        ] {
            assert_says(
                assert_fails(scheduler.schedule(request).await, Kind::Invalid, fault),
                what,
            );
        }
        assert_fails(scheduler.query(Query::all().tag(name)).await, Kind::Invalid, fault);
        assert_fails(scheduler.cancel(Query::all().name(name)).await, Kind::Invalid, fault);
    }
    assert_eq!(states(&scheduler).await, []);
}

pub(crate) async fn a_row_that_no_longer_decodes_fails_alone(store: &impl Fixture) {
    let scheduler = store.open().await;
    let all = scheduler.schedule_all(["a", "b", "c", "d"].map(task)).await.unwrap();
    for (work, damage) in all.iter().zip(["payload = '17'", "payload = '{'", "spec = '[['"]) {
        store.sql(&format!("UPDATE workhive_work SET {damage} WHERE id = {}", work.id())).await;
    }

    Attempts::start(&scheduler).await.next("d").await.succeed("fine");
    assert_fails(all[0].output().await, Kind::Failed, "invalid type: integer `17`");
    assert_fails(all[1].output().await, Kind::Failed, "its payload does not decode");
    assert_fails(all[2].output().await, Kind::Failed, "its stored request does not decode");
    assert_eq!(all[3].output().await.unwrap(), "fine");
}

pub(crate) async fn a_newer_format_is_refused_and_left_as_it_is(store: &impl Fixture) {
    async fn reopen<F: Fixture>(store: &F) -> Result<Scheduler, SchedulerError> {
        F::open_at(&store.location(), settings()).await
    }

    store.open().await.schedule(task("a")).await.unwrap();
    store.sql("INSERT INTO workhive_migrations VALUES (999)").await;
    assert_fails(reopen(store).await, Kind::NewerFormat, "format 999");
    store.sql("DELETE FROM workhive_migrations WHERE version = 999").await;
    assert_eq!(states(&reopen(store).await.unwrap()).await, [Pending]);
}
