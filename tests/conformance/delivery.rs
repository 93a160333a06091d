//! Registering, starting, and work getting from the store to a worker.

use super::support::*;

pub(crate) async fn work_gives_its_typed_output(store: &impl Fixture) {
    #[derive(Work, Serialize, Deserialize)]
    #[work(id = "billing.send-invoice", output = (String, u64))]
    struct SendInvoice {
        invoice: u64,
    }

    struct Mailer(&'static str);

    #[async_trait]
    impl BackgroundWorker<SendInvoice> for Mailer {
        async fn execute(
            &mut self,
            work: SendInvoice,
            _: &WorkContext,
        ) -> WorkResult<(String, u64)> {
            Ok((self.0.to_owned(), work.invoice))
        }
    }

    let scheduler = store.open().await;
    scheduler.register(|| Mailer("smtp")).unwrap();
    scheduler.start().await.unwrap();
    let request = WorkRequest::once(SendInvoice { invoice: u64::MAX });
    let work = scheduler.schedule(request).await.unwrap();
    assert_eq!(work.output().await.unwrap(), ("smtp".to_owned(), u64::MAX));
}

pub(crate) async fn work_goes_from_pending_through_running_to_succeeded(store: &impl Fixture) {
    let scheduler = store.open().await;
    let work = scheduler.schedule(task("a")).await.unwrap();
    let info = work.info().await.unwrap();
    assert_eq!((info.state(), info.attempt()), (Pending, 0));
    assert_eq!(info.next_run(), Some(info.scheduled_at()));

    let attempt = Attempts::start(&scheduler).await.next("a").await;
    assert_eq!((attempt.id(), attempt.attempt()), (work.id(), 1));
    let info = work.info().await.unwrap();
    assert_eq!((info.state(), info.next_run(), info.finished_at()), (Running, None, None));

    attempt.succeed(7);
    let info = until_state(&work, Succeeded).await;
    assert_eq!((info.output().unwrap(), info.attempt()), (Some(7), 1));
    assert!(info.finished_at() >= Some(info.scheduled_at()));
}

pub(crate) async fn own_work_runs_without_waiting_for_a_poll(store: &impl Fixture) {
    let (scheduler, _) = store.started_with(settings().poll_interval(HOUR).lease(HOUR)).await;
    for number in 0..20 {
        let chain = Chain::begin_with(echo(0)).then(echo(number).delay(MILLISECOND));
        let chain = scheduler.schedule(chain).await.unwrap();
        assert_eq!(chain.last::<Echo>().output().await.unwrap(), number);
    }
}

pub(crate) async fn work_outlives_the_scheduler_that_stored_it(store: &impl Fixture) {
    let id = store.open().await.schedule(echo("kept")).await.unwrap().id();
    let (later, _) = store.started().await;
    assert_eq!(later.work::<Echo>(id).output().await.unwrap(), "kept");
}

pub(crate) async fn a_process_that_never_starts_schedules_and_awaits_work(store: &impl Fixture) {
    let (_runner, _) = store.started().await;
    let producer = store.open().await;
    let work = producer.schedule(echo("from afar")).await.unwrap();
    assert_eq!(work.output().await.unwrap(), "from afar");
}

pub(crate) async fn an_unregistered_kind_waits_and_says_why(store: &impl Fixture) {
    let scheduler = store.open().await;
    scheduler.register_fn(echoes).unwrap();
    scheduler.start().await.unwrap();
    let work = scheduler.schedule(task("stranger")).await.unwrap();
    round_trip(&scheduler).await;
    assert_eq!((state(&work).await, waits(&work).await), (Pending, vec![Why::NoWorker]));

    let (_other, mut attempts) = store.started().await;
    attempts.next("stranger").await.succeed("met");
    assert_eq!(work.output().await.unwrap(), "met");
}

pub(crate) async fn a_kind_that_another_process_runs_does_not_lack_a_worker(store: &impl Fixture) {
    let (runner, _) = store.started().await;
    let work = store.open().await.schedule(task("a").delay(HOUR)).await.unwrap();
    let delay = Why::Delay(work.info().await.unwrap().scheduled_at() + HOUR);
    assert_eq!(waits(&work).await, std::slice::from_ref(&delay));

    runner.shutdown(HOUR).await.unwrap();
    assert_eq!(waits(&work).await, [delay, Why::NoWorker]);
}

pub(crate) async fn delayed_work_does_not_run_early(store: &impl Fixture) {
    let (scheduler, _) = store.started().await;
    let work = scheduler.schedule(echo(1).delay(100 * MILLISECOND)).await.unwrap();
    let info = until_state(&work, Succeeded).await;
    assert!(info.finished_at().unwrap() >= info.scheduled_at() + 100 * MILLISECOND);

    let time = info.scheduled_at() + HOUR;
    let work = scheduler.schedule(echo(2).not_before(time)).await.unwrap();
    round_trip(&scheduler).await;
    assert_eq!(waits(&work).await, [Why::Delay(time)]);
}

pub(crate) async fn a_batch_is_stored_in_order_and_all_of_it_runs(store: &impl Fixture) {
    let (scheduler, _) = store.started().await;
    let all = scheduler.schedule_all((0..2_500).map(echo)).await.unwrap();
    assert!(all.is_sorted_by_key(Scheduled::id));
    for (number, work) in all.iter().enumerate().step_by(7) {
        assert_eq!(work.output().await.unwrap(), number);
    }
    let mut unfinished = scheduler.observe(Query::all().state(Pending).state(Running)).unwrap();
    while !unfinished.recv().await.unwrap().is_empty() {}
    assert_eq!(states(&scheduler).await, [Succeeded; 2_500]);
    assert!(scheduler.schedule_all(Vec::<Chain>::new()).await.unwrap().is_empty());
}

pub(crate) async fn a_batch_with_one_bad_request_stores_nothing(store: &impl Fixture) {
    let scheduler = store.open_with(settings().expedited_quota(0, HOUR)).await;
    let refused = scheduler.schedule_all([echo(1), echo(2).expedited(OutOfQuota::Refuse)]).await;
    assert_fails(refused, Kind::OutOfQuota, "quota");
    assert_eq!(states(&scheduler).await, []);
}

pub(crate) async fn one_callers_bad_request_does_not_fail_the_others(store: &impl Fixture) {
    let scheduler = store.open_with(settings().expedited_quota(0, HOUR)).await;
    let request = |n| if n % 4 == 0 { echo(n).expedited(OutOfQuota::Refuse) } else { echo(n) };
    let results = futures::future::join_all((0..64).map(|n| scheduler.schedule(request(n)))).await;
    for (n, result) in results.iter().enumerate() {
        assert_eq!(result.is_err(), n % 4 == 0, "{n}: {result:?}");
    }
    assert_eq!(states(&scheduler).await, [Pending; 48]);
}

pub(crate) async fn registering_twice_or_after_the_start_is_an_error(store: &impl Fixture) {
    let scheduler = store.open().await;
    scheduler.register_fn(echoes).unwrap();
    assert_fails(scheduler.register_fn(echoes), Kind::AlreadyRegistered, "\"echo\"");

    scheduler.start().await.unwrap();
    scheduler.start().await.unwrap();
    let late = scheduler.register_fn(async |Task(_), _| Ok(Value::Null));
    assert_fails(late, Kind::AlreadyStarted, "register before `start`");
}

pub(crate) async fn run_now_stores_nothing(store: &impl Fixture) {
    let scheduler = store.open().await;
    assert_eq!(scheduler.run_now("double", 21, async |n| n * 2).await.unwrap(), 42);
    assert_eq!(states(&scheduler).await, []);
}

pub(crate) async fn the_output_of_another_kind_is_refused_at_once(store: &impl Fixture) {
    let scheduler = store.open().await;
    let work = scheduler.schedule(task("a").unique("name", Existing::Keep)).await.unwrap();
    let kept = scheduler.schedule(echo(1).unique("name", Existing::Keep)).await.unwrap();
    let found = scheduler.work::<Echo>(i64::from(work.id()).into());
    assert_eq!((kept.placement(), found.placement()), (Some(Placement::Kept), None));
    for wrong in [kept, found] {
        assert_fails(wrong.output().await, Kind::Invalid, r#"of kind "task", not "echo""#);
    }
}
