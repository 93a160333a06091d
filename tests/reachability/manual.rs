//! Statuses, streams and overrides, on any machine and with any network.

use std::fmt::Debug;
use std::thread;
use std::time::Duration;

use futures::executor::block_on;
use futures::{FutureExt, Stream, StreamExt};
use tokio::time::{Instant, sleep};
use tokio_test::{assert_pending, assert_ready_eq, task};
use workhive::reachability::{Cost, Reachability, Status, StatusStream, Transport};

const OFFLINE: Status = Status::unreachable();
const WIFI: Status = Status::reachable(Transport::Wifi);
const MOBILE: Status = Status::reachable(Transport::Cellular).with_cost(Cost::Metered);
/// The system never reports this, so it differs from whatever network the tests run on.
const FREE_MOBILE: Status = MOBILE.with_cost(Cost::Unmetered);

const _: () = {
    const fn is_handle<T: Clone + Debug + Send + Sync + 'static>() {}
    const fn is_stream<T: Stream<Item = Status> + Debug + Send + Unpin + 'static>() {}
    is_handle::<Reachability>();
    is_stream::<StatusStream>();
};

fn unread(stream: &mut StatusStream) -> Vec<Status> {
    std::iter::from_fn(|| stream.recv().now_or_never()).collect()
}

#[test]
fn a_status_tells_what_it_was_made_from() {
    let parts = |status: Status| (status.is_reachable(), status.transport(), status.cost());
    assert_eq!(parts(OFFLINE), (false, None, Cost::Unknown));
    assert_eq!(parts(WIFI), (true, Some(Transport::Wifi), Cost::Unknown));
    assert_eq!(parts(MOBILE), (true, Some(Transport::Cellular), Cost::Metered));
    assert_eq!(parts(FREE_MOBILE), (true, Some(Transport::Cellular), Cost::Unmetered));
    assert_eq!(OFFLINE.with_cost(Cost::Metered), OFFLINE);
}

#[test]
fn an_override_holds_until_it_is_cleared() {
    let network = Reachability::manual(WIFI);
    network.clone().set_override(Some(OFFLINE));
    assert_eq!(network.status(), OFFLINE);
    network.set_override(None);
    assert_eq!(network.status(), WIFI);
}

#[test]
fn each_stream_gives_the_present_status_and_then_every_change() {
    let network = Reachability::manual(OFFLINE);
    let mut early = network.watch();
    network.set_override(Some(WIFI));
    let mut late = network.watch();
    network.set_override(Some(MOBILE));
    network.set_override(None);

    assert_eq!(unread(&mut early), [OFFLINE, WIFI, MOBILE, OFFLINE]);
    assert_eq!(unread(&mut late), [WIFI, MOBILE, OFFLINE]);
}

#[test]
fn a_stream_is_woken_by_a_change_and_by_nothing_else() {
    let network = Reachability::manual(WIFI);
    let mut stream = task::spawn(network.watch());
    assert_ready_eq!(stream.poll_next(), Some(WIFI));
    assert_pending!(stream.poll_next());

    network.set_override(Some(WIFI));
    network.set_override(None);
    drop(network.watch());
    assert!(!stream.is_woken());

    network.set_override(Some(OFFLINE));
    assert!(stream.is_woken());
    assert_ready_eq!(stream.poll_next(), Some(OFFLINE));
}

#[test]
fn a_cancelled_recv_loses_nothing() {
    let network = Reachability::manual(WIFI);
    let mut stream = network.watch();
    assert_eq!(unread(&mut stream), [WIFI]);

    let mut receiving = task::spawn(stream.recv());
    assert_pending!(receiving.poll());
    network.set_override(Some(OFFLINE));
    drop(receiving);
    assert_eq!(unread(&mut stream), [OFFLINE]);
}

#[test]
fn a_stream_that_falls_behind_keeps_the_newest_and_repeats_none() {
    let network = Reachability::manual(WIFI);
    let mut stream = network.watch();
    assert_eq!(unread(&mut stream), [WIFI]);
    for _ in 0..1000 {
        network.set_override(Some(OFFLINE));
        network.set_override(None);
    }
    network.set_override(Some(MOBILE));

    // The stream keeps 64 statuses. The oldest equals the one last read, so it is skipped.
    let kept = unread(&mut stream);
    assert_eq!((kept.len(), kept[0], kept[62]), (63, OFFLINE, MOBILE));
}

#[test]
fn a_stream_outlives_its_handle() {
    let mut stream = Reachability::manual(WIFI).watch();
    assert_eq!(stream.next().now_or_never(), Some(Some(WIFI)));
    assert_eq!(stream.next().now_or_never(), None);
}

#[test]
fn racing_overrides_reach_all_streams_in_one_order() {
    let network = Reachability::manual(OFFLINE);
    let (mut first, mut second) = (network.watch(), network.watch());
    thread::scope(|scope| {
        for status in [WIFI, MOBILE, OFFLINE] {
            let network = network.clone();
            scope.spawn(move || (0..1000).for_each(|_| network.set_override(Some(status))));
        }
    });

    let seen = unread(&mut first);
    assert_eq!(seen, unread(&mut second));
    assert_eq!(seen.last(), Some(&network.status()));
}

#[test]
fn the_shared_instance_is_one_for_any_runtime_or_none() {
    let runtime = || tokio::runtime::Builder::new_current_thread().build().unwrap();
    Reachability::shared().set_override(Some(OFFLINE));
    let mut stream = runtime().block_on(async { Reachability::shared().watch() });
    assert_eq!(block_on(stream.recv()), OFFLINE);

    let listener = thread::spawn(move || runtime().block_on(stream.recv()));
    Reachability::shared().set_override(Some(FREE_MOBILE));
    assert_eq!(listener.join().unwrap(), FREE_MOBILE);
    assert_ne!(Reachability::system().status(), FREE_MOBILE);

    Reachability::shared().set_override(None);
    assert_ne!(Reachability::shared().status(), FREE_MOBILE);
}

#[tokio::test(start_paused = true)]
async fn watching_the_system_does_not_hold_a_paused_clock() {
    const YEAR: Duration = Duration::from_secs(365 * 24 * 60 * 60);
    let mut stream = Reachability::system().watch();
    tokio::spawn(async move { while stream.next().await.is_some() {} });

    let began = Instant::now();
    sleep(YEAR).await;
    assert_eq!(began.elapsed(), YEAR);
}
