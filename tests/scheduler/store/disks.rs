//! A disk that is full or read-only. Each test mounts a small one, in a mount namespace of its own.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::common::child::{report_finished, rerun_unshared};
use crate::support::*;

/// Set in the child process, to the mount namespace that its parent is in.
const PARENT: &str = "WORKHIVE_TEST_PARENT_MOUNTS";

struct Disk(PathBuf);

impl Disk {
    fn mount(&self, options: &str) {
        let mut mount = Command::new("mount");
        let status = mount.args(["-t", "tmpfs", "-o", options, "tmpfs"]).arg(&self.0).status();
        assert!(status.expect("this test needs `mount`").success());
    }

    fn ballast(&self) -> PathBuf {
        self.0.join("ballast")
    }

    fn fill(&self) {
        let error = fs::write(self.ballast(), vec![1; 5 << 20]).unwrap_err();
        assert_eq!(error.kind(), std::io::ErrorKind::StorageFull);
    }

    fn make_room(&self) {
        fs::remove_file(self.ballast()).unwrap();
    }
}

/// Runs the calling test again in a child process, and there with its store on a disk of 4 MiB.
fn on_a_small_disk(test: impl AsyncFnOnce(&SqliteFile, &Disk)) {
    let mounts = fs::read_link("/proc/self/ns/mnt").unwrap();
    if let Some(parent) = env::var_os(PARENT) {
        assert_ne!(Path::new(&parent), mounts);
        with_file(async |store| {
            let disk = Disk(store.path().parent().unwrap().to_owned());
            disk.mount("size=4m");
            test(store, &disk).await;
        });
        return report_finished();
    }
    // The parent owns the temporary folder, because the child cannot remove one that it has mounted
    // on.
    let scratch = tempfile::tempdir().unwrap();
    let variables = [(PARENT, mounts.as_os_str()), ("TMPDIR", scratch.path().as_os_str())];
    rerun_unshared(&["--mount"], &variables);
}

#[test]
#[ignore = "needs root, to mount a disk"]
fn a_read_only_folder_is_named_as_the_cause() {
    on_a_small_disk(async |store, disk| {
        store.open().await.schedule(task("a")).await.unwrap();
        workhive::Hive::current().shutdown(HOUR).await;
        disk.mount("remount,ro");
        for path in [store.path(), disk.0.join("new.db")] {
            assert_fails(Scheduler::open(path).await, Kind::Store, "is read-only");
        }
        disk.mount("remount,rw");
        assert_eq!(states(&store.open().await).await, [Pending]);
    });
}

#[test]
#[ignore = "needs root, to mount a disk"]
fn a_read_only_file_in_a_writable_folder_is_named_as_the_cause() {
    on_a_small_disk(async |store, disk| {
        store.open().await.schedule(task("a")).await.unwrap();
        workhive::Hive::current().shutdown(HOUR).await;
        // Root may write a file whatever its permissions, but not through a read-only mount.
        let mut mount = Command::new("mount");
        let mounted =
            mount.args(["--bind", "-o", "ro"]).args([store.path(), store.path()]).status();
        assert!(mounted.unwrap().success());
        assert_fails(Scheduler::open(store.path()).await, Kind::Store, "is read-only");
        assert_eq!(fs::read_dir(&disk.0).unwrap().count(), 1, "files were left beside the store");

        assert!(Command::new("umount").arg(store.path()).status().unwrap().success());
        assert_eq!(states(&store.open().await).await, [Pending]);
    });
}

#[test]
#[ignore = "needs root, to mount a disk"]
fn opening_on_a_full_disk_names_the_cause() {
    on_a_small_disk(async |store, disk| {
        store.open().await.schedule(task("a")).await.unwrap();
        workhive::Hive::current().shutdown(HOUR).await;
        disk.fill();
        for path in [store.path(), disk.0.join("new.db")] {
            assert_fails(Scheduler::open(path).await, Kind::Store, "disk is full");
        }
        disk.make_room();
        assert_eq!(states(&store.open().await).await, [Pending]);
    });
}

#[test]
#[ignore = "needs root, to mount a disk"]
fn a_full_disk_refuses_new_work_and_loses_none() {
    on_a_small_disk(async |store, disk| {
        let (scheduler, mut attempts) = store.started().await;
        let work = scheduler.schedule(task("a")).await.unwrap();
        let (attempt, large) = (attempts.next("a").await, "x".repeat(200_000));
        disk.fill();
        assert_fails(scheduler.schedule(echo(&*large)).await, Kind::Store, "disk is full");
        attempt.succeed(&*large);
        assert_says(Logs::current().line_with("cannot write the outcomes").await, "disk is full");
        assert_eq!(states(&scheduler).await, [Running]);

        disk.make_room();
        assert!(work.output().await.unwrap() == large);
        round_trip(&scheduler).await;
        attempts.assert_empty();
    });
}

#[test]
#[ignore = "needs root, to mount a disk"]
fn the_storage_constraint_follows_the_stores_disk() {
    on_a_small_disk(async |store, disk| {
        let (scheduler, mut attempts) = store.started().await;
        let request = task("a").constraints(Constraints::new().storage_not_low());
        let later = scheduler.schedule(request.clone().delay(HOUR)).await.unwrap();
        let low = Why::Constraint(Constraint::StorageNotLow);
        disk.fill();
        assert!(waits(&later).await.contains(&low));

        disk.make_room();
        assert!(!waits(&later).await.contains(&low));
        scheduler.schedule(request).await.unwrap();
        attempts.next("a").await;
    });
}
