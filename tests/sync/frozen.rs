use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, LinkedList, VecDeque};
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::net::SocketAddr;
use std::num::NonZero;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;
use workhive::sync::{Freeze, Frozen};

use crate::support::{HOUR, race};

#[test]
fn freezing_and_sharing_copy_nothing() {
    let numbers = vec![1, 2, 3];
    let address = numbers.as_ptr().addr();
    let frozen = numbers.to_immutable();

    for shared in race(|_| frozen.clone()) {
        assert!(Frozen::ptr_eq(&shared, &frozen));
        assert_eq!(shared.as_ptr().addr(), address);
    }
}

#[tokio::test(start_paused = true)]
async fn the_value_is_dropped_with_the_last_task_that_holds_it() {
    let value = Arc::new(());
    let frozen = Arc::clone(&value).to_immutable();
    let [early, late] = [(frozen.clone(), HOUR), (frozen, 2 * HOUR)].map(|(frozen, time)| {
        tokio::spawn(async move {
            sleep(time).await;
            drop(frozen);
        })
    });

    early.await.unwrap();
    assert_eq!(Arc::strong_count(&value), 2);
    late.await.unwrap();
    assert_eq!(Arc::strong_count(&value), 1);
}

#[test]
fn it_compares_hashes_and_prints_as_its_value() {
    let (a, b) = ("a".to_immutable(), "b".to_immutable());
    assert_eq!(a, "a".to_immutable());
    assert!(a < b);
    assert_eq!(format!("{a} {b:?}"), r#"a "b""#);
    assert!(HashSet::from([a]).contains(&"a"));
}

#[test]
fn standard_types_freeze_at_any_depth() {
    type Hasher = BuildHasherDefault<DefaultHasher>;
    type Everything = (
        Vec<VecDeque<LinkedList<BinaryHeap<u8>>>>,
        HashMap<String, BTreeMap<PathBuf, BTreeSet<Duration>>>,
        HashSet<SocketAddr, Hasher>,
        Option<Result<NonZero<u32>, Box<str>>>,
        [Arc<[f64]>; 2],
        Cow<'static, str>,
        Option<fn(u8, u8) -> bool>,
        Frozen<()>,
    );
    assert!(Frozen::<Everything>::default().1.is_empty());
}
