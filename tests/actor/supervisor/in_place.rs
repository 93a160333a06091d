//! Children whose jobs run on their callers' tasks.

use futures::FutureExt;
use futures::future::try_join_all;
use workhive::{Actor, ChildSpec, ErrorKind, Strategy, Supervisor, Terminate, Worker};

use super::{STRATEGIES, supervisor};
use crate::common::{SECOND, kind, settle, unstuck};
use crate::support::{Journal, Subject};

fn lending(of: &Supervisor, journal: &Journal, name: &'static str) -> Worker<Subject> {
    let spec = ChildSpec::permanent().settings(Worker::builder().in_place());
    of.supervise_as(spec, journal.factory(name))
}

#[tokio::test(start_paused = true)]
async fn a_panic_or_a_quit_in_place_restarts_the_child_before_its_next_job() {
    let journal = Journal::default();
    let child = lending(&supervisor(Strategy::OneForOne), &journal, "a");
    settle().await;
    let crashed = child.call((), |_, ()| -> () { panic!("boom") }).into_future().now_or_never();
    assert_eq!(kind(crashed.expect("it was queued")), ErrorKind::Panicked);
    assert_eq!(child.call(1, Subject::see).await.unwrap(), [1]);

    settle().await;
    let quit = child.call((), |child, ()| child.quit()).into_future().now_or_never();
    quit.expect("it was queued").unwrap();
    assert_eq!(child.call(2, Subject::see).await.unwrap(), [2]);
    assert_eq!(journal.take(), "a start, a panic, a stop Panicked, a start, a stop Quit, a start");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn calls_in_place_that_race_their_siblings_failures_all_run_in_order() {
    for strategy in STRATEGIES {
        let settings = Supervisor::builder().strategy(strategy).max_restarts(usize::MAX, SECOND);
        let (supervisor, journal) = (settings.spawn(), Journal::default());
        let callers = ["a", "b", "c"].map(|name| {
            let child = lending(&supervisor, &journal, name);
            tokio::spawn(async move {
                for n in 0..300 {
                    let seen = child.call(n, Subject::see).await.unwrap();
                    assert_eq!(seen, Vec::from_iter(seen[0]..=n));
                    if n % 20 == 0 {
                        child.call((), |child, ()| child.quit_with("broken")).await.unwrap();
                    }
                }
            })
        });
        unstuck(try_join_all(callers)).await.unwrap();
        unstuck(supervisor.terminate(Terminate::Drain)).await;
    }
}
