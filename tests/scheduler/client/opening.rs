//! The ways to name a SQLite store, and what is said of those that cannot be opened.

use std::fs;
use std::path::Path;

use crate::support::*;

async fn stored_at(location: impl AsRef<std::ffi::OsStr>) -> usize {
    let scheduler = Scheduler::open(location).await.unwrap();
    scheduler.schedule(task("a")).await.unwrap();
    states(&scheduler).await.len()
}

fn folder_of(store: &SqliteFile) -> String {
    store.path().parent().unwrap().to_str().unwrap().to_owned()
}

#[cfg(unix)]
#[test]
fn paths_and_urls_with_spaces_and_accents_name_the_same_file() {
    with_file(async |store| {
        let path = format!("{}/mes tâches.db", folder_of(store));
        let depth = std::env::current_dir().unwrap().components().count();
        let relative = format!("{}{}", "../".repeat(depth), &path[1..]);
        let spellings = [
            path.clone(),
            relative.clone(),
            format!("sqlite:{path}"),
            format!("sqlite://{path}"),
            format!("sqlite:{relative}"),
            format!("sqlite://{relative}"),
            format!("sqlite://./{relative}"),
            format!("SQLite://{path}?mode=rwc"),
            format!("sqlite3://{path}?mode=rw&cache=shared"),
            format!("file:{path}"),
            format!("file://{path}"),
            format!(" sqlite://{path}\r\n"),
            format!("sqlite://{}", path.replace(' ', "%20").replace('â', "%C3%A2")),
        ];
        for (earlier, spelling) in spellings.iter().enumerate() {
            assert_eq!(stored_at(spelling).await, earlier + 1, "{spelling:?}");
        }
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_plain_path_is_taken_letter_for_letter() {
    use std::os::unix::ffi::OsStrExt;

    with_file(async |store| {
        for name in [&b"100%25?mode=ro#1.db"[..], b"12:30.db", b"host=a.db", b"caf\xe9.db"] {
            let path = store.path().with_file_name(std::ffi::OsStr::from_bytes(name));
            assert_eq!((stored_at(&path).await, path.is_file()), (1, true), "{path:?}");
        }
    });
}

#[test]
fn each_store_in_memory_is_its_own() {
    in_real_time(async {
        let first = Scheduler::in_memory().await.unwrap();
        first.schedule(task("a")).await.unwrap();
        for location in
            [":memory:", "sqlite::memory:", "sqlite://:memory:", "sqlite://x?mode=memory"]
        {
            assert_eq!([stored_at(location).await, stored_at(location).await], [1, 1]);
        }
    });
}

#[test]
fn a_wrong_location_is_refused_with_its_cause_and_without_its_password() {
    with_file(async |store| {
        let (folder, file) = (folder_of(store), store.location());
        for (location, kind, cause) in [
            (String::new(), Kind::Invalid, "is empty"),
            ("sqlite://".into(), Kind::Invalid, "names no file"),
            ("mysql://me:secret@host/db".into(), Kind::Invalid, "`mysql://`"),
            ("sqlight://work.db".into(), Kind::Invalid, "`sqlight://`"),
            ("host=db password=secret".into(), Kind::Invalid, "neither a URL nor a path"),
            (
                "Host=db;Username=me;Password=secret".into(),
                Kind::Invalid,
                "neither a URL nor a path",
            ),
            ("Uid=me;Pwd=secret".into(), Kind::Invalid, "neither a URL nor a path"),
            ("Server=db;Database=prod".into(), Kind::Invalid, "neither a URL nor a path"),
            ("me:secret@db:5432/prod".into(), Kind::Invalid, "neither a URL nor a path"),
            ("m:secret@db".into(), Kind::Invalid, "neither a URL nor a path"),
            ("postgres//me:secret@db/prod".into(), Kind::Invalid, "neither a URL nor a path"),
            ("postgress:/me:secret@db/prod".into(), Kind::Invalid, "neither a URL nor a path"),
            ("C:/missing/me@home/work.db".into(), Kind::Store, "does not exist"),
            ("://me:secret@host".into(), Kind::Invalid, "neither a URL nor a path"),
            (format!("sqlite://{file}?mode=ro"), Kind::Invalid, "\"mode=ro\""),
            (format!("sqlite://{file}?key=secret"), Kind::Invalid, "\"key\""),
            (format!("sqlite://{file}%ff"), Kind::Invalid, "not UTF-8"),
            (format!("sqlite://{file}?mode=rw"), Kind::Store, "does not exist"),
            (format!("{folder}/missing/work.db"), Kind::Store, "missing\" does not exist"),
            (format!("{file}\0"), Kind::Store, "nul byte"),
            (folder.clone(), Kind::Store, "is a folder"),
        ] {
            let error = assert_fails(Scheduler::open(&location).await, kind, cause);
            assert!(!format!("{error} {error:?}").contains("secret"), "{error}");
        }
        assert_eq!(fs::read_dir(folder).unwrap().count(), 0);
    });
}

async fn assert_refused_and_untouched(path: &Path, kind: Kind, cause: &str) {
    let before = fs::read(path).unwrap();
    assert_fails(Scheduler::open(path).await, kind, cause);
    assert!(fs::read(path).unwrap() == before, "the file was changed");
}

#[test]
fn a_file_that_is_no_database_is_refused_and_untouched() {
    with_file(async |store| {
        for text in ["milk, eggs\n".repeat(500), "milk\n".into()] {
            fs::write(store.path(), text).unwrap();
            assert_refused_and_untouched(&store.path(), Kind::Store, "not a database").await;
        }
    });
}

#[test]
fn a_newer_format_is_refused_before_even_its_journal_mode_is_changed() {
    with_file(async |store| {
        let newer = "CREATE TABLE workhive_migrations (version INTEGER PRIMARY KEY);
                     INSERT INTO workhive_migrations VALUES (1), (2000)";
        store.sql(newer).await;
        assert_refused_and_untouched(&store.path(), Kind::NewerFormat, "upgrade workhive").await;
    });
}

#[test]
fn an_empty_file_or_the_applications_own_database_will_do() {
    with_file(async |store| {
        let empty = store.path().with_file_name("empty.db");
        fs::write(&empty, "").unwrap();
        assert_eq!(stored_at(empty).await, 1);

        store
            .sql("CREATE TABLE work (n); INSERT INTO work VALUES (7); PRAGMA user_version = 9")
            .await;
        assert_eq!(stored_at(store.path()).await, 1);
        let own = "SELECT n, user_version, journal_mode FROM work, pragma_user_version, pragma_journal_mode";
        let own = store.connect().query_row(own, [], |row| <(u8, u8, String)>::try_from(row));
        assert_eq!(own.unwrap(), (7, 9, "wal".to_owned()));
    });
}

#[test]
fn a_lock_that_outlasts_sqlites_busy_timeout_delays_a_result_and_loses_nothing() {
    with_file(async |store| {
        let (scheduler, mut attempts) =
            store.started_with(settings().poll_interval(HOUR).lease(HOUR)).await;
        let work = scheduler.schedule(task("a")).await.unwrap();
        let attempt = attempts.next("a").await;
        round_trip(&scheduler).await;
        workhive::testing::settle().await;

        let lock = store.lock().await;
        attempt.succeed("once");
        assert_says(Logs::current().line_with("cannot write the outcomes").await, "is locked");
        drop(lock);
        assert_eq!(work.output().await.unwrap(), "once");
        attempts.assert_empty();
    });
}
