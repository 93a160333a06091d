//! `Tally`, the entity of most tests, and the journal in which all its instances write.

use std::collections::HashSet;
use std::sync::Arc;

use tokio::sync::watch;
use workhive::cluster::Entity;
use workhive::{Access, Actor, BoxError, Promise, Reply, promise};

/// Lines such as "start alice on 0", and gates that are opened by name.
#[derive(Clone, Default)]
pub(crate) struct Journal {
    lines: Arc<watch::Sender<Vec<String>>>,
    opened: Arc<watch::Sender<HashSet<String>>>,
}

impl Journal {
    pub(crate) fn write(&self, line: String) {
        self.lines.send_modify(|lines| lines.push(line));
    }

    pub(crate) fn with(&self, part: &str) -> Vec<String> {
        self.lines.borrow().iter().filter(|line| line.contains(part)).cloned().collect()
    }

    pub(crate) async fn until(&self, part: &str) {
        let mut lines = self.lines.subscribe();
        lines.wait_for(|lines| lines.iter().any(|line| line.contains(part))).await.unwrap();
    }

    /// Writes "at GATE", and waits until that gate is open.
    pub(crate) async fn pass(&self, gate: &str) {
        self.write(format!("at {gate}"));
        self.opened.subscribe().wait_for(|opened| opened.contains(gate)).await.unwrap();
    }

    pub(crate) fn open(&self, gate: &str) {
        self.opened.send_modify(|opened| _ = opened.insert(gate.to_owned()));
    }
}

#[derive(Actor)]
#[actor(entity = "tally", on_start = Self::begin, on_stop = Self::end)]
pub(crate) struct Tally {
    journal: Journal,
    node: usize,
    total: u64,
    promises: Vec<Promise<u64>>,
}

impl Tally {
    pub(crate) fn new(journal: &Journal, node: usize) -> Self {
        Self { journal: journal.clone(), node, total: 0, promises: Vec::new() }
    }

    fn note(&self, what: &str) {
        self.journal.write(format!("{what} {} on {}", self.key(), self.node));
    }

    fn other(&self, key: &str) -> TallyRef {
        self.cluster().entity::<Self>(key)
    }

    /// Some keys ask for a hook that does more.
    fn begin(&mut self) -> Result<(), BoxError> {
        self.note("start");
        if self.key() == "broken" { Err("the disk is full".into()) } else { Ok(()) }
    }

    async fn end(&mut self) {
        if self.key().starts_with("slow") {
            self.journal.pass("the stop hook").await;
        }
        if let Some(heir) = self.key().strip_prefix("leaves to ") {
            self.other(heir).add(self.total).await.unwrap();
        }
        self.note("stop");
    }
}

#[workhive::jobs(remote)]
impl Tally {
    pub fn add(&mut self, n: u64) -> u64 {
        self.total += n;
        self.total
    }

    pub fn node(&self) -> usize {
        self.node
    }

    pub fn own_key(&self) -> String {
        self.key()
    }

    /// Writes "TEXT KEY on NODE".
    pub fn write(&self, text: String) {
        self.note(&text);
    }

    pub fn take(&mut self, n: u64) -> Result<u64, Refusal> {
        self.total =
            self.total.checked_sub(n).ok_or(Refusal(format!("only {} left", self.total)))?;
        Ok(self.total)
    }

    /// Takes any text, and gives one of `length` bytes.
    pub fn inflate(&self, _text: String, length: usize) -> String {
        "x".repeat(length)
    }

    pub fn crash(&self) {
        panic!("it blew up");
    }

    pub fn retire(&self) {
        self.quit();
    }

    pub async fn hold(&mut self, gate: String) -> usize {
        self.journal.pass(&gate).await;
        self.note("held");
        self.node
    }

    /// Awaits a call to the first key of `path`, which goes on with the rest.
    pub async fn relay(&mut self, mut path: Vec<String>) -> Result<usize, Refusal> {
        if path.is_empty() {
            return Ok(self.node);
        }
        self.other(&path.remove(0)).relay(path).flatten().await
    }

    pub async fn hold_and_relay(
        &mut self,
        gate: String,
        path: Vec<String>,
    ) -> Result<usize, Refusal> {
        self.journal.pass(&gate).await;
        self.relay(path).await
    }

    /// Takes the first answer of a relay through `path`, and of `other` at its gate.
    pub async fn race(&mut self, path: Vec<String>, other: String, gate: String) -> String {
        tokio::select! {
            result = self.other(&path[0]).relay(path[1..].to_vec()) => format!("{result:?}"),
            _ = self.other(&other).hold(gate) => "the other".to_owned(),
        }
    }

    #[job(concurrent = 8)]
    pub async fn relay_concurrently(
        this: Access<Self>,
        key: String,
        path: Vec<String>,
    ) -> Result<usize, Refusal> {
        this.with(|tally| tally.other(&key)).relay(path).flatten().await
    }

    #[job(concurrent = 8)]
    pub async fn hold_concurrently(this: Access<Self>, gate: String) -> u64 {
        this.with(|tally| tally.journal.clone()).pass(&gate).await;
        this.with(|tally| tally.total)
    }

    pub fn next_total(&mut self) -> Reply<u64> {
        let (promise, reply) = promise();
        self.promises.push(promise);
        reply
    }

    pub fn publish(&mut self) {
        self.promises.drain(..).for_each(|promise| promise.set(self.total));
    }

    /// Has a timer of the entity's own write "tick".
    pub fn tick_every(&self, period: std::time::Duration) {
        self.myself().write("tick".to_owned()).every(period);
    }
}

#[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Refusal(pub(crate) String);

impl From<workhive::Error> for Refusal {
    fn from(error: workhive::Error) -> Self {
        Self(format!("{error:?}"))
    }
}
