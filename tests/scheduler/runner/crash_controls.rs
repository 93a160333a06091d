//! Kills a real process again and again while its work snoozes, expires and is debounced. It reads
//! the same two variables as [`crash`](super::crash).

use super::crash::setting;
use crate::support::controls::{Acknowledged, BEGAN_LATE, Victim};
use crate::support::*;

const KILLS_PER_STORE: u64 = 10;

async fn open(location: &str) -> Scheduler {
    settings().lease(300 * MILLISECOND).open(location).await.unwrap()
}

#[test]
fn sigkill_loses_no_snooze_no_deadline_and_no_debounced_payload() {
    if let Some(location) = controls::orders() {
        return in_real_time(async { controls::live_until_killed(open(&location).await).await });
    }
    let mut points = fastrand::Rng::with_seed(setting("WORKHIVE_CRASH_SEED", 1));
    for _ in 0..setting("WORKHIVE_CRASH_KILLS", 10).div_ceil(KILLS_PER_STORE) {
        with_file(async |store| {
            let mut acknowledged = Acknowledged::default();
            for _ in 0..KILLS_PER_STORE {
                let mut victim = Victim::spawn(&store.location());
                acknowledged.hear(&mut victim, points.usize(20..80)).await;
                acknowledged.kill(victim).await;
            }
            let scheduler = open(&store.location()).await;
            controls::start(&scheduler).await;
            acknowledged.check(&scheduler).await;
            let late = format!("SELECT count(*) FROM workhive_work WHERE {BEGAN_LATE}");
            assert_eq!(store.connect().query_row(&late, [], |row| row.get(0)), Ok(0));
        });
    }
}
