//! The example's bank in real processes, and a checker that compares its store with their history.

use std::collections::{BTreeMap, HashMap};
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use tokio::time::sleep;
use workhive::cluster::Cluster;
use workhive::scheduler::{Query, Scheduler};

use crate::account::{Account, SendReceipt};
use crate::common::{HOUR, MILLISECOND, MINUTE, assert_says, example};
use crate::fault_run::fleet::{Fleet, LEASE};
use crate::fault_run::history::{self, CallId, Record};
use crate::fault_run::process::{ACCOUNTS, FIRST_DEPOSIT, Load, Orders};
use crate::fault_run::run;
use crate::harness::Edits;

#[derive(Debug, PartialEq)]
enum Violation {
    /// A transfer has this many receipts, which its caller's knowledge rules out.
    Receipts(CallId, usize),
    /// An account holds this much more than its receipts say.
    Balance(u32, i64),
    /// The accounts together hold this much more than came in.
    Total(i64),
}

#[derive(Debug, Default)]
struct Report {
    /// Transfers by whether their callers knew them to be made, and by their number of receipts.
    transfers: BTreeMap<(Option<bool>, usize), usize>,
    interest: u64,
    violations: Vec<Violation>,
}

/// Delivers what is still on its way, in a cluster of this process, and reads the books.
async fn check(store: &str, history: &[Record]) -> Report {
    let scheduler = Scheduler::open(store).await.unwrap();
    while store.starts_with("postgres")
        && !scheduler.cluster_status().await.unwrap().unwrap().members.is_empty()
    {
        sleep(50 * MILLISECOND).await;
    }
    let cluster = Cluster::builder().build(&scheduler).await.unwrap();
    cluster.register(|_| Account::default()).unwrap();
    cluster.start().await.unwrap();

    let (mut report, mut receipts, mut expected) =
        (Report::default(), HashMap::new(), HashMap::new());
    let mut query = Some(Query::all());
    while let Some(this_page) = query {
        let page = scheduler.query(this_page).await.unwrap();
        for work in page.items() {
            let receipt: SendReceipt =
                serde_json::from_str(&scheduler.payload(work.id()).await.unwrap()).unwrap();
            *receipts
                .entry(serde_json::from_str::<CallId>(&receipt.reference).unwrap())
                .or_insert(0) += 1;
            *expected.entry(receipt.from).or_insert(0) -= receipt.amount as i64;
            *expected.entry(receipt.to).or_insert(0) += receipt.amount as i64;
        }
        query = page.next_page();
    }
    let mut known = BTreeMap::new();
    for record in history {
        match *record {
            Record::Transfer { call, .. } => known.insert(call, None),
            Record::Settled { call, was_made, .. } => known.insert(call, was_made),
            _ => None,
        };
    }
    for (call, was_made) in known {
        let count = receipts.remove(&call).unwrap_or(0);
        *report.transfers.entry((was_made, count)).or_default() += 1;
        if was_made.map_or(count > 1, |was_made| count != usize::from(was_made)) {
            report.violations.push(Violation::Receipts(call, count));
        }
    }
    report
        .violations
        .extend(receipts.into_iter().map(|(call, count)| Violation::Receipts(call, count)));

    let mut total = 0;
    for number in 0..ACCOUNTS {
        let (key, account) = (number.to_string(), cluster.entity::<Account>(number.to_string()));
        account.open(FIRST_DEPOSIT).await.unwrap();
        while scheduler
            .stored_entity("account", &key)
            .await
            .unwrap()
            .unwrap()
            .pending
            .iter()
            .any(|call| call.method == "deposit")
        {
            sleep(10 * MILLISECOND).await;
        }
        let (balance, interest) = account.statement().await.unwrap();
        let gain = balance as i64 - (FIRST_DEPOSIT + interest) as i64;
        let excess = gain - expected.get(&key).unwrap_or(&0);
        report.violations.extend((excess != 0).then_some(Violation::Balance(number, excess)));
        (total, report.interest) = (total + gain, report.interest + interest);
    }
    report.violations.extend((total != 0).then_some(Violation::Total(total)));
    cluster.shutdown(MINUTE).await.unwrap();
    report
}

#[test]
#[ignore = "needs PostgreSQL and NATS"]
fn the_books_balance_through_every_kind_of_fault() {
    run(async {
        let mut fleet = Fleet::start(Load::Bank, LEASE).await;
        fleet.kill_with_replies_unsent().await;
        fleet.inject_each_fault().await;
        let history = fleet.finish().await;
        let report = check(&fleet.store.url(), &history).await;
        println!("{report:#?}");
        assert_eq!(report.violations, []);
        assert!(report.transfers[&(Some(true), 1)] > 100 && report.interest > 0);
    });
}

/// The lease is an hour, so that the old owner's deadline does not stop its commit.
async fn after_a_late_commit(sql_edits: Edits) -> Report {
    let mut fleet = Fleet::start_with_edited_sql(Load::Bank, HOUR, sql_edits).await;
    fleet.let_a_replaced_owner_commit().await;
    let history = fleet.finish().await;
    check(&fleet.store.url(), &history).await
}

#[test]
#[ignore = "needs PostgreSQL and NATS"]
fn the_fence_alone_keeps_a_replaced_owner_from_the_books() {
    run(async { assert_eq!(after_a_late_commit(&[]).await.violations, []) });
}

#[test]
#[ignore = "needs PostgreSQL and NATS"]
fn the_checker_finds_wrong_books_if_commits_have_no_fence() {
    const NO_FENCE: Edits = &[
        ("owner = ($10)[1]", "0 <> ($10)[1]"),
        ("e.revision = excluded.previous_revision", "true"),
    ];
    run(async {
        // In about two runs of three, the old owner has no commit under way.
        for _ in 0..25 {
            if !after_a_late_commit(NO_FENCE).await.violations.is_empty() {
                return;
            }
        }
        panic!("the checker found nothing");
    });
}

#[test]
#[ignore = "needs PostgreSQL and NATS"]
fn the_checker_finds_a_transfer_made_twice_if_no_call_ids_are_stored() {
    run(async {
        let mut fleet = Fleet::start(Load::Bank, LEASE).await;
        let drop_the_ids = "
            CREATE FUNCTION drop_ids() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN new.calls = ''; RETURN new; END$$;
            CREATE TRIGGER drop_ids BEFORE INSERT ON workhive.workhive_entities FOR EACH ROW EXECUTE FUNCTION drop_ids()";
        let pool = sqlx::PgPool::connect(&fleet.store.url()).await.unwrap();
        sqlx::raw_sql(drop_the_ids).execute(&pool).await.unwrap();
        let doubles =
            "SELECT payload FROM workhive.workhive_work GROUP BY payload HAVING count(*) > 1";
        for _ in 0..20 {
            fleet.kill_with_replies_unsent().await;
            if sqlx::query(doubles).fetch_optional(&pool).await.unwrap().is_some() {
                break;
            }
        }
        let history = fleet.finish().await;
        let report = check(&fleet.store.url(), &history).await;
        assert!(
            report.violations.iter().any(|it| matches!(it, Violation::Receipts(_, 2))),
            "{report:#?}"
        );
    });
}

#[test]
fn on_sqlite_the_books_balance_however_often_the_process_is_killed() {
    run(async {
        let (folder, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
        let (store, path) =
            (folder.path().join("bank.db").display().to_string(), folder.path().join("history"));
        let read = || history::parse(&std::fs::read_to_string(&path).unwrap_or_default());
        for number in 0..10 {
            let enough = read().len() + rng.usize(1..100);
            let orders = Orders {
                load: Load::Bank,
                number,
                store: store.clone(),
                nats: None,
                lease: HOUR,
                history: path.clone(),
            };
            let mut process = orders.spawn();
            while read().len() < enough {
                assert_eq!(process.try_wait().unwrap(), None);
                sleep(MILLISECOND).await;
            }
            process.kill().and(process.wait()).unwrap();
        }
        let report = check(&store, &read()).await;
        assert_eq!(report.violations, []);
        assert!(report.transfers[&(Some(true), 1)] > 50, "{report:#?}");
    });
}

#[test]
fn the_example_survives_being_killed() {
    let (program, folder) = (example::build("bank"), tempfile::tempdir().unwrap());
    let start =
        || Command::new(&program).current_dir(&folder).stdout(Stdio::piped()).spawn().unwrap();
    let mut first = start();
    let mut lines = BufReader::new(first.stdout.take().unwrap()).lines();
    assert_eq!(
        lines.by_ref().filter(|line| line.as_ref().unwrap().starts_with("receipt")).take(3).count(),
        3
    );
    first.kill().and(first.wait()).unwrap();

    let output = start().wait_with_output().unwrap();
    assert!(output.status.success());
    let output = String::from_utf8(output.stdout).unwrap();
    assert_eq!(output.matches("the books balance: 50000 deposited").count(), 2);
    assert_says(output, "receipt");
}
