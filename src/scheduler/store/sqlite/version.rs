//! Warning of a SQLite library that can corrupt a shared file. The application's dependencies
//! choose the library; <https://sqlite.org/wal.html#walresetbug> describes the bug.

pub(super) fn warn_if_faulty() {
    if has_wal_reset_bug(rusqlite::version_number()) {
        tracing::warn!(
            "SQLite {} can, rarely, corrupt a file that two schedulers, or a scheduler and another \
             connection, write at once (https://sqlite.org/wal.html#walresetbug); if this file is \
             shared, build with SQLite 3.51.3 or later, which `rusqlite` 0.39 bundles",
            rusqlite::version()
        );
    }
}

/// The fix is in 3.51.3, and was backported to 3.44.6 and 3.50.7.
fn has_wal_reset_bug(version: i32) -> bool {
    !matches!(version, 3_044_006..3_045_000 | 3_050_007..3_051_000 | 3_051_003..)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_versions_with_the_fix_pass() {
        for faulty in [3_043_009, 3_044_005, 3_045_000, 3_050_006, 3_051_000, 3_051_002] {
            assert!(has_wal_reset_bug(faulty), "{faulty}");
        }
        for fixed in [3_044_006, 3_050_007, 3_051_003, 3_053_000, 4_000_000] {
            assert!(!has_wal_reset_bug(fixed), "{fixed}");
        }
    }
}
