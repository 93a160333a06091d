//! The migrations as text, and which of them a store needs.
//!
//! A migration has two parts: a script of quick statements, and indexes that take time to build in
//! a large store. The script adds a row to `workhive_formats`, which shows that the migration has
//! begun. The row in `workhive_migrations` comes last, so a store has a format only once it is
//! whole.

use std::fmt;

use super::columns::count;
use crate::scheduler::model::error::{Result, SchedulerError, SchedulerErrorKind};

/// The format that this version writes. Both stores have this many migrations.
pub(crate) const LATEST_FORMAT: u32 = 2;

/// Makes one format from the one before it.
pub(super) struct Migration {
    /// The format that it makes.
    pub(super) version: i64,
    /// Statements that run in one transaction.
    pub(super) script: &'static str,
    /// One `CREATE INDEX` on `workhive_work` for each statement.
    pub(super) indexes: &'static str,
}

impl Migration {
    pub(super) fn indexes(&self) -> Vec<Index> {
        let lines = self.indexes.lines().map(|line| line.split("--").next().unwrap_or_default());
        let sql = lines.collect::<Vec<_>>().join("\n");
        sql.split(';').filter(|statement| !statement.trim().is_empty()).map(Index::parse).collect()
    }

    /// The statement that records that this migration is whole.
    pub(super) fn last_statement(&self) -> String {
        format!("INSERT INTO workhive_migrations VALUES ({});\n", self.version)
    }
}

/// An index on `workhive_work`.
pub(super) struct Index {
    pub(super) name: String,
    /// The words before the name, such as `CREATE INDEX`.
    create: String,
    /// All that follows the table's name.
    definition: String,
}

impl Index {
    fn parse(statement: &str) -> Self {
        let (head, definition) = statement.split_once("workhive_work").unwrap_or_default();
        let words: Vec<_> = head.split_whitespace().collect();
        let [create @ .., name, "ON"] = &words[..] else {
            unreachable!("a file of indexes has another statement: {statement}")
        };
        let definition = definition.trim().to_owned();
        Self { name: (*name).to_owned(), create: create.join(" "), definition }
    }

    pub(super) fn statement(&self) -> String {
        let Self { name, create, definition } = self;
        format!("{create} {name} ON workhive_work {definition};\n")
    }

    /// The statement that builds the index without blocking writes. It cannot run in a transaction,
    /// and so has no search path: `schema` is the quoted name of the store's.
    #[cfg(feature = "postgres-store")]
    pub(super) fn concurrent_statement(&self, schema: &str) -> String {
        let Self { name, create, definition } = self;
        // A function of the store's needs the schema too.
        let definition = definition.replace("workhive_", &format!("{schema}.workhive_"));
        format!("{create} CONCURRENTLY {name} ON {schema}.workhive_work {definition}")
    }
}

/// What a store has recorded of its format.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Format {
    /// The last migration that is whole, or 0 if workhive has never written to the store.
    pub(crate) version: i64,
    /// The last migration whose script has run, and the oldest format that can use the store since
    /// then. Format 1 does not record this.
    pub(crate) begun: Option<(i64, i64)>,
}

impl Format {
    pub(super) fn has_begun(&self, migration: &Migration) -> bool {
        self.begun.is_some_and(|(version, _)| version >= migration.version)
    }

    /// The migrations that are not yet whole. Refuses a newer format, unless the store says that
    /// the last format in `all` can use it.
    pub(super) fn pending(&self, all: &'static [Migration]) -> Result<&'static [Migration]> {
        let (newest, oldest_usable) = match self.begun {
            Some((begun, oldest)) if begun >= self.version => (begun, oldest),
            _ => (self.version, self.version),
        };
        if oldest_usable > count(all.len()) {
            return Err(SchedulerError::newer_format(newest, all.len()));
        }
        Ok(&all[all.partition_point(|migration| migration.version <= self.version)..])
    }

    /// Fails unless the store can be used without a migration. `place` is where the store was
    /// looked for.
    pub(super) fn require_current(
        &self,
        all: &'static [Migration],
        place: impl fmt::Display,
    ) -> Result<()> {
        let (kind, message) = match self.version {
            _ if self.pending(all)?.is_empty() => return Ok(()),
            0 => (
                SchedulerErrorKind::NotFound,
                format!(
                    "there is no store in {place}; check the location, or make a store there with \
                     `workhive migrate`"
                ),
            ),
            older => (
                SchedulerErrorKind::OlderFormat,
                format!(
                    "the store in {place} has format {older}, and this version of workhive needs \
                     format {LATEST_FORMAT}; upgrade the store with `workhive migrate`"
                ),
            ),
        };
        Err(SchedulerError::new(kind, message))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn indexes_are_read_apart_from_comments_and_line_breaks() {
        let indexes = "-- One; and another, on workhive_work.
            CREATE INDEX one   ON workhive_work (a); -- The first.
            CREATE UNIQUE INDEX another
                ON workhive_work (b) WHERE b > 0;
            -- The end.";
        let indexes = Migration { version: 2, script: "", indexes }.indexes();
        let expected = [
            "CREATE INDEX one ON workhive_work (a);\n",
            "CREATE UNIQUE INDEX another ON workhive_work (b) WHERE b > 0;\n",
        ];
        assert_eq!(Vec::from_iter(indexes.iter().map(Index::statement)), expected);
        assert_eq!(indexes[1].name, "another");
    }
}
