//! Large tables, filled with SQL that both stores take, and queries whose cost must not grow with
//! them.

use std::ops::RangeInclusive;

use super::*;

/// A statement that stores a row for each number `i` in `numbers`. `kind` and `state` are SQL
/// expressions in `i`. No work is ever due, and none is pruned.
pub(crate) fn fill(numbers: RangeInclusive<u32>, kind: &str, state: &str) -> String {
    let (first, last, far) = (numbers.start(), numbers.end(), 1_i64 << 55);
    format!(
        "WITH RECURSIVE n (i) AS (SELECT {first} UNION ALL SELECT i + 1 FROM n WHERE i < {last})
         INSERT INTO workhive_work (kind, state, rank, run_at, needs, is_tail, parents_left,
                                    has_parents, has_children, created_at, payload)
         SELECT {kind}, {state}, 0, {far}, '[]', FALSE, 0, FALSE, FALSE, 0, 'null' FROM n"
    )
}

/// More pending work than a migration takes for a small table.
pub(crate) fn backlog() -> String {
    fill(1..=20_000, "'backlog'", "0")
}

/// The two sizes of table whose costs are compared. `WORKHIVE_TEST_ROWS` sets the larger.
pub(crate) fn sizes() -> [u32; 2] {
    let rows = std::env::var("WORKHIVE_TEST_ROWS").map(|rows| rows.parse().unwrap());
    [10_000, rows.unwrap_or(80_000)]
}

/// A statement that stores `rows` rows of three common kinds, of which the older half has succeeded
/// and the newer is pending. In the middle are ten each that have failed, are running, and are of
/// the kind `rare`.
pub(crate) fn skewed(rows: u32) -> String {
    let i = format!("i - {}", rows / 2);
    let kind = format!("CASE WHEN {i} BETWEEN 21 AND 30 THEN 'rare' ELSE 'common' || (i % 3) END");
    let state =
        format!("CASE WHEN {i} < 1 THEN 4 WHEN {i} < 11 THEN 5 WHEN {i} < 21 THEN 3 ELSE 0 END");
    fill(1..=rows, &kind, &state)
}

/// Rows whose statistics would say that all which is rare in [`skewed`] is common, and the reverse.
pub(crate) fn misleading() -> String {
    fill(1..=1_000, "'rare'", "5")
}

/// A call on a table made by [`skewed`], and the size of its answer.
#[derive(Debug)]
pub(crate) enum Call {
    Page(Query, usize),
    Counts(Query, usize),
}

impl Call {
    /// `middle` is the id of the table's middle row.
    pub(crate) fn all(middle: i64) -> Vec<Self> {
        let all = || Query::all().limit(20);
        let rare = [
            (all().state(Failed), 10),
            (all().state(Running), 10),
            (all().state(Cancelled).state(Blocked), 0),
            (all().kind("rare"), 10),
            (all().kind("rare").state(Succeeded), 0),
            (all().kind("common1").kind("common2").kind("common0").state(Failed), 10),
        ];
        let common = [
            all(),
            all().state(Pending),
            all().state(Succeeded),
            all().state(Succeeded).state(Failed).state(Running).state(Pending),
            all().kind("common1"),
            all().kind("common1").kind("rare").state(Pending),
            all().after(middle.into()),
            all().kind("common2").before(middle.into()),
        ];
        let pages = rare.iter().cloned().chain(common.map(|query| (query, 20)));
        let pages = pages.flat_map(|(query, len)| {
            [Self::Page(query.clone().newest_first(), len), Self::Page(query, len)]
        });
        pages.chain(rare.iter().map(|(query, len)| Self::Counts(query.clone(), *len))).collect()
    }

    pub(crate) async fn make(&self, scheduler: &Scheduler) {
        let (found, expected) = match self {
            Self::Page(query, len) => {
                (scheduler.query(query.clone()).await.unwrap().items().len(), len)
            }
            Self::Counts(query, len) => {
                (scheduler.counts(query.clone()).await.unwrap().total(), len)
            }
        };
        assert_eq!(found, *expected, "{self:?}");
    }
}

/// Checks the pages that each of [`Call::all`] has read at the two [`sizes`]. The larger table's
/// indexes have more levels.
pub(crate) fn assert_flat(small: &[u64], large: &[u64]) {
    println!("pages read at {:?} rows:\n{small:?}\n{large:?}", sizes());
    for ((call, small), large) in Call::all(0).iter().zip(small).zip(large) {
        assert!(
            *small > 0 && *large <= 2 * small + 10,
            "{small} pages, then {large}, for {call:?}"
        );
    }
}
