//! Locations as they come from env files and templates.

use std::fs;

use crate::support::*;

async fn stored_at(location: &str) -> usize {
    let scheduler = Scheduler::open(location).await.unwrap();
    scheduler.schedule(task("a")).await.unwrap();
    states(&scheduler).await.len()
}

#[test]
fn white_space_and_quotes_around_a_location_are_no_part_of_it() {
    with_file(async |store| {
        let forms = ["@", "@\n", "@\r\n", " @\t", "\u{feff}@", "@\u{a0}", "@\u{200b}", "\"@\"\n"];
        let forms = forms.into_iter().chain(["'@'", "“@”", "\"sqlite://@\""]);
        for (earlier, form) in forms.enumerate() {
            let location = form.replace('@', &store.location());
            assert_eq!(stored_at(&location).await, earlier + 1, "{form:?}");
        }
        assert_eq!([stored_at(":memory:\n").await, stored_at(":memory:\n").await], [1, 1]);
    });
}

#[test]
fn a_mistake_in_the_configuration_is_named_and_makes_no_store() {
    with_file(async |store| {
        let folder = store.path().parent().unwrap().to_owned();
        for (location, cause) in [
            ("${DATABASE_URL}", "not expanded"),
            ("$DATABASE_URL\n", "not expanded"),
            ("%DATABASE_URL%", "not expanded"),
            ("$(DATABASE_URL)", "not expanded"),
            ("{{ .Values.store }}", "not expanded"),
            ("$HOME/work.db", "not expanded"),
            ("@/work-${STAGE}.db", "not expanded"),
            ("sqlite://@/$NAME.db", "not expanded"),
            ("~/work.db", "only a shell expands"),
            ("DATABASE_URL=work.db", "a setting's name"),
            ("export STORE=@/work.db", "a setting's name"),
            ("Data Source=work.db", "a setting's name"),
            ("@/work.db\nPORT=80", "more than one line"),
            ("@/work.db # the store", "comment"),
            ("sqlite: work.db", "stray space"),
            ("\"work.db", "stray space or quote"),
            ("sqlite::memory", "`:memory:`"),
            (":MEMORY:", "`:memory:`"),
            ("jdbc:sqlite:work.db", "JDBC"),
        ] {
            let location = location.replace('@', folder.to_str().unwrap());
            assert_fails(Scheduler::open(&location).await, Kind::Invalid, cause);
        }
        assert_eq!(fs::read_dir(folder).unwrap().count(), 0);
    });
}

#[cfg(unix)]
#[test]
fn an_oddly_named_file_or_folder_that_exists_still_opens() {
    with_file(async |store| {
        stored_at(&store.location()).await;
        for name in ["work.db\n", "work.db ", "${DATABASE_URL}", "work.db # the store"] {
            let path = store.path().with_file_name(name);
            store.connect().execute("VACUUM INTO ?1", [path.to_str()]).unwrap();
            assert_eq!(stored_at(path.to_str().unwrap()).await, 2, "{name:?}");
        }
        assert_eq!(Logs::current().lines_with("opened because it exists").len(), 2);
        assert_eq!(stored_at(&store.location()).await, 2);

        let folder = store.path().with_file_name("$DATA");
        fs::create_dir(&folder).unwrap();
        assert_eq!(stored_at(folder.join("new.db").to_str().unwrap()).await, 1);
    });
}
