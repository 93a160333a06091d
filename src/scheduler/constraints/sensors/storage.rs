//! Free space on a file system.

use std::path::Path;

const MIB: u64 = 1024 * 1024;

/// Whether the file system of `path` has less available than the smaller of 5% and 500 MiB.
///
/// A path that does not exist yet goes by its nearest ancestor that does. If none can be measured
/// the answer is `false`: a write that fails is retried, while a constraint that is never met holds
/// its work for ever.
pub(crate) fn is_storage_low(path: &Path) -> bool {
    space(path).is_some_and(|space| is_low(space.available_space(), space.total_space()))
}

fn space(path: &Path) -> Option<fs4::FsStats> {
    // Joined to `.` so that the last ancestor of a relative path is the working directory.
    Path::new(".").join(path).ancestors().find_map(|path| fs4::statvfs(path).ok())
}

fn is_low(available: u64, total: u64) -> bool {
    available < (total / 20).min(500 * MIB)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_disk_is_low_under_five_percent() {
        assert!(is_low(50 * MIB - 1, 1000 * MIB));
        assert!(!is_low(50 * MIB, 1000 * MIB));
    }

    #[test]
    fn a_large_disk_is_low_under_500_mib() {
        assert!(is_low(500 * MIB - 1, u64::MAX));
        assert!(!is_low(500 * MIB, u64::MAX));
    }

    #[test]
    fn a_file_system_that_reports_no_size_is_not_low() {
        assert!(!is_low(0, 0));
    }

    #[test]
    fn a_missing_path_goes_by_its_nearest_ancestor() {
        let total = |path: &Path| space(path).unwrap().total_space();
        let folder = tempfile::tempdir().unwrap();
        assert_eq!(total(&folder.path().join("not/yet.db")), total(folder.path()));
        assert_eq!(total(Path::new("not-yet.db")), total(Path::new(".")));
        assert_eq!(total(Path::new("")), total(Path::new(".")));
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn the_path_picks_the_file_system() {
        assert_eq!(space(Path::new("/proc")).unwrap().total_space(), 0);
        assert!(!is_storage_low(Path::new("/proc")));
    }
}
