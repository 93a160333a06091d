//! Running a statement, and reading its rows.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use crate::scheduler::{
    Changes, OpenMode, Scheduler, SchedulerError, Sql, Store, StoreOp, Tx, Value,
};

pub(super) type Result<T> = std::result::Result<T, SchedulerError>;

pub(crate) struct ClusterStore {
    pub(crate) scheduler: Scheduler,
    pub(crate) store: Store,
    /// How long a process's lease lasts, which is the scheduler's setting.
    pub(crate) lease: Duration,
    pub(super) may_migrate: bool,
    /// Set by a test.
    pub(crate) is_cut_off: AtomicBool,
    /// Set by a test, and called after the next commit of a durable entity.
    pub(crate) after_commit: parking_lot::Mutex<Option<Box<dyn FnOnce() + Send>>>,
}

impl ClusterStore {
    pub(crate) fn of(scheduler: &Scheduler) -> Self {
        let shared = scheduler.shared();
        Self {
            scheduler: scheduler.clone(),
            store: shared.store.clone(),
            after_commit: Default::default(),
            lease: shared.settings.lease,
            may_migrate: shared.settings.mode == OpenMode::Migrating,
            is_cut_off: AtomicBool::new(false),
        }
    }

    pub(super) async fn read(&self, sql: Sql, params: Vec<Value>) -> Result<Vec<Row>> {
        self.run(Statement::<false>(sql, params)).await
    }

    pub(super) async fn write(&self, sql: Sql, params: Vec<Value>) -> Result<Vec<Row>> {
        self.run(Statement::<true>(sql, params)).await
    }

    /// A statement on the tables of durable entities. It gives way to the lease's statements.
    pub(super) async fn search<const WRITES: bool>(
        &self,
        sql: Sql,
        params: Vec<Value>,
    ) -> Result<Vec<Row>> {
        self.run(Search::<WRITES>(sql, params)).await
    }

    /// The time of day, without asking the store, in microseconds since the Unix epoch.
    pub(crate) fn rough_time(&self) -> i64 {
        self.store.latest_time().unwrap_or_else(|| std::time::SystemTime::now().into()).0
    }

    pub(super) async fn run<S: StoreOp>(&self, op: S) -> Result<S::Output> {
        if self.is_cut_off.load(Relaxed) {
            return Err(SchedulerError::store(
                "the store cannot be reached",
                "a test has cut it off",
            ));
        }
        self.store.run(op).await
    }
}

struct Statement<const WRITES: bool>(Sql, Vec<Value>);

impl<const WRITES: bool> StoreOp for Statement<WRITES> {
    type Output = Vec<Row>;

    const WRITES: bool = WRITES;
    const URGENT: bool = true;

    fn is_lookup(&self) -> bool {
        true
    }

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Vec<Row>> {
        Ok(tx.query(self.0, &self.1).await?.into_iter().map(|row| Row(row.into_iter())).collect())
    }
}

struct Search<const WRITES: bool>(Sql, Vec<Value>);

impl<const WRITES: bool> StoreOp for Search<WRITES> {
    type Output = Vec<Row>;

    const WRITES: bool = WRITES;

    fn is_lookup(&self) -> bool {
        true
    }

    async fn apply(&self, tx: &mut dyn Tx, _: &mut Changes) -> Result<Vec<Row>> {
        Ok(tx.search(self.0, &self.1).await?.into_iter().map(|row| Row(row.into_iter())).collect())
    }
}

/// Any text as it is stored. PostgreSQL cannot store NUL, so that and the backslash are escaped.
pub(super) fn escape(text: &str) -> String {
    text.replace('\\', r"\\").replace('\0', r"\0")
}

pub(super) fn escaped(text: &str) -> Value {
    Value::Text(escape(text))
}

/// Gives its columns from left to right.
pub(super) struct Row(std::vec::IntoIter<Value>);

impl Row {
    pub(super) fn optional_int(&mut self) -> Option<i64> {
        if let Some(Value::Int(number)) = self.0.next() { Some(number) } else { None }
    }

    pub(super) fn int(&mut self) -> i64 {
        self.optional_int().unwrap_or_default()
    }

    pub(super) fn optional_text(&mut self) -> Option<String> {
        if let Some(Value::Text(text)) = self.0.next() { Some(text) } else { None }
    }

    pub(super) fn text(&mut self) -> String {
        self.optional_text().unwrap_or_default()
    }

    /// A text that was stored [`escaped`].
    pub(super) fn unescaped(&mut self) -> Option<String> {
        let text = self.optional_text()?;
        Some(Vec::from_iter(text.split(r"\\").map(|part| part.replace(r"\0", "\0"))).join("\\"))
    }

    pub(super) fn bytes(&mut self) -> Option<Vec<u8>> {
        if let Some(Value::Bytes(bytes)) = self.0.next() { Some(bytes) } else { None }
    }
}
