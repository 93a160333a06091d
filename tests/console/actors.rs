//! The views of a hive.

use workhive::{ErrorKind, OnPanic};

use crate::support::*;

fn console() -> Console {
    Console::new().hive(Hive::current())
}

#[tokio::test]
async fn many_actors_are_grouped_by_name_and_only_the_first_rows_are_sent() {
    let _many =
        Vec::from_iter((0..5_000).map(|n| Worker::builder().name(format!("user-{n}")).spawn(())));
    let carts = Vec::from_iter((0..300).map(|_| Worker::builder().name("cart").spawn(())));
    let fragile = Worker::builder().name("fragile").on_panic(OnPanic::Resume).spawn(());
    fragile.execute((), |_, ()| panic!("broken")).await.unwrap_err();
    let _gate = occupy(&carts[250]).await;
    (0..3).for_each(|_| carts[250].call((), |_, ()| ()).try_tell().unwrap());

    let console = console();
    let table = read(&console, "actors/groups").await;
    assert_eq!((&table["total"]["actors"], &table["matching"]), (&json!(5_301), &json!(5_002)));
    assert_eq!(table["groups"].as_array().unwrap().len(), 100);
    let first = &table["groups"][0];
    assert_eq!(
        json!([first["name"], first["figures"]["actors"], first["figures"]["queued"]]),
        json!(["cart", 300, 3])
    );
    for (sort, name) in [("panics", "fragile"), ("busy", "cart")] {
        assert_eq!(
            read(&console, &format!("actors/groups&sort={sort}")).await["groups"][0]["name"],
            name
        );
    }
    assert_eq!(
        each(&read(&console, "actors/groups&search=R-4999").await["groups"], "/name"),
        json!(["user-4999"])
    );
    let members = read(&console, "actors/members&name=cart").await;
    assert_eq!(members["members"][0]["id"], carts[250].id().to_string());
    assert_eq!(members["members"].as_array().unwrap().len(), 100);
}

#[tokio::test]
async fn the_rate_is_that_of_the_jobs_which_finish() {
    let (_idle, lively) =
        (Worker::builder().name("idle").spawn(()), Worker::builder().name("lively").spawn(()));
    let console = console();
    let rates =
        async || each(&read(&console, "actors/groups&sort=name").await["groups"], "/figures/rate");
    unstuck(eventually(async || {
        lively.execute((), |_, ()| ()).await.is_ok() && rates().await[1] != 0.0
    }))
    .await;
    assert_eq!(rates().await[0], 0.0);
}

#[tokio::test]
async fn waits_name_each_job_and_whom_it_waits_for() {
    let ((checkout, gate), console) = (stuck_checkout().await, console());
    let blocked = Worker::builder().name("blocked").spawn_thread(|| ()).unwrap();
    // The name of an earlier async job must not stick to a sync job.
    occupy(&blocked).await.open();
    let _blocking = block(&blocked).await;
    let has_aged =
        |waits: &Value| waits["busy"] == 3 && waits["workers"][2]["worker"]["job_seconds"] != 0.0;
    let workers = &read_until(&console, "actors/waits", has_aged).await["workers"];
    assert_eq!(each(workers, "/worker/job"), json!(["count_stock", "place_order", null]));
    assert_eq!(workers[1]["worker"]["id"], checkout.id().to_string());
    assert_eq!(each(workers, "/waits_for"), json!([[], [workers[0]["worker"]["id"]], []]));

    gate.open();
    read_until(&console, "actors/waits", |waits| waits["busy"] == 1).await;
}

#[tokio::test]
async fn the_tree_groups_children_and_counts_their_restarts() {
    let root = Supervisor::builder().name("root").spawn();
    let inner = Supervisor::builder().name("inner").spawn_under(&root);
    let children = Vec::from_iter((0..3).map(|_| inner.supervise(|| Warehouse)));
    children[1].execute((), |_, ()| panic!("broken")).await.unwrap_err();
    children[1].execute((), |_, ()| ()).await.unwrap();
    let _alone = Warehouse.spawn();

    let tree = read(&console(), "actors/tree").await;
    assert_eq!(
        (each(&tree["roots"]["nodes"], "/name"), &tree["unsupervised"]),
        (json!(["root"]), &json!(1))
    );
    let inner = &tree["roots"]["nodes"][0]["children"]["nodes"][0];
    let leaf = &inner["children"]["nodes"][0];
    assert_eq!(
        json!([inner["name"], leaf["name"], leaf["count"], leaf["restarts"]]),
        json!(["inner", "Warehouse", 3, 1])
    );
}

#[tokio::test]
async fn incidents_are_kept_before_anyone_looks_and_a_flood_pushes_out_only_its_own_sort() {
    let console = console();
    let worker = Worker::builder().name("fragile").on_panic(OnPanic::Resume).spawn(());
    worker.execute((), |_, ()| panic!("broken")).await.unwrap_err();
    let ask_itself =
        worker.execute_async(worker.clone(), async |_, me| me.call((), |_, ()| ()).await);
    assert_eq!(kind(ask_itself.await.unwrap()), ErrorKind::Deadlock);
    for n in 0..1_000 {
        worker.call(n / 2, |_, n| Err::<(), _>(format!("error {n}"))).tell().await.unwrap();
    }
    worker.call((), |_, ()| panic!("unheard")).tell().await.unwrap();
    state_of(&worker).await;

    let sorts = &read(&console, "actors/incidents").await["sorts"];
    assert_eq!(each(sorts, "/kind"), json!(["panic", "deadlock", "dead_letter", "unread_error"]));
    assert_eq!(each(sorts, "/total"), json!([2, 1, 1, 1_000]));
    assert_says(&sorts[0]["latest"][1]["text"], "broken");
    let flood = sorts[3]["latest"].as_array().unwrap();
    assert_eq!(
        (flood.len(), &flood[0]["text"], &flood[0]["count"]),
        (50, &json!("error 499"), &json!(2))
    );
}
