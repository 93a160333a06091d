//! What queries by state and kind read from the file, as Linux counts it for the process.

use crate::support::bulk::{self, Call};
use crate::support::*;

/// Set in the child process, in which no other test reads files.
const ALONE: &str = "WORKHIVE_TEST_ALONE";
const PASSED: &str = "the costs are flat";

fn pages_read() -> u64 {
    let io = std::fs::read_to_string("/proc/self/io").unwrap();
    let bytes = io.lines().find_map(|line| line.strip_prefix("rchar: ")).unwrap();
    bytes.parse::<u64>().unwrap() / 4096
}

/// The pages that each call reads on a scheduler of its own, which has none of them cached.
async fn costs(store: &SqliteFile, middle: u32) -> Vec<u64> {
    let (mut costs, mut schedulers) = (Vec::new(), Vec::new());
    for call in Call::all(middle.into()) {
        let scheduler = store.open().await;
        let before = pages_read();
        call.make(&scheduler).await;
        costs.push(pages_read() - before);
        schedulers.push(scheduler);
    }
    costs
}

/// Compares the costs at both sizes. `before` and `after` run around the filling of the table.
fn assert_flat(before: &str, after: &str) {
    in_real_time(async {
        if std::env::var_os(ALONE).is_none() {
            let child = this_test().env(ALONE, "1").output().await.unwrap();
            let [output, errors] = [child.stdout, child.stderr].map(String::from_utf8);
            println!("{}", output.as_ref().unwrap());
            return assert!(output.unwrap().contains(PASSED), "{}", errors.unwrap());
        }
        let mut all = Vec::new();
        for rows in bulk::sizes() {
            let store = SqliteFile::fresh().await;
            store.open().await.shutdown(HOUR).await.unwrap();
            store.sql(&format!("{before}; {}; {after}", bulk::skewed(rows))).await;
            all.push(costs(&store, rows / 2).await);
        }
        bulk::assert_flat(&all[0], &all[1]);
        println!("{PASSED}");
    });
}

#[test]
fn a_page_costs_the_same_in_a_large_table() {
    assert_flat("", "");
}

#[test]
fn a_page_costs_the_same_with_fresh_statistics() {
    assert_flat("", "ANALYZE");
}

#[test]
fn a_page_costs_the_same_with_misleading_statistics() {
    assert_flat(&format!("{}; ANALYZE; DELETE FROM workhive_work", bulk::misleading()), "");
}
