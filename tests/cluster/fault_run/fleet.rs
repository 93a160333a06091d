//! The servers and processes of one run, and the faults that it gives them.

use std::collections::HashSet;
use std::io::{Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::Duration;

use fastrand::Rng;
use tokio::time::{Instant, sleep};

use super::history::{self, History, Record};
use super::process::{ACCOUNTS, KEYS, Load, Orders};
use crate::common::{MILLISECOND, MINUTE};
use crate::harness::{Edits, NatsServer, Postgres, Proxy};

pub(crate) const LEASE: Duration = Duration::from_millis(1_500);

#[derive(Clone, Copy, Debug)]
enum Fault {
    Kill,
    Freeze,
    Leave,
    /// A process is killed in the middle of its graceful leave.
    KillWhileLeaving,
    CutFromNats,
    CutFromStore,
    RestartNats,
    RestartStore,
}

impl Fault {
    const ALL: [Self; 8] = [
        Self::Kill,
        Self::Freeze,
        Self::Leave,
        Self::KillWhileLeaving,
        Self::CutFromNats,
        Self::CutFromStore,
        Self::RestartNats,
        Self::RestartStore,
    ];
}

struct Process {
    number: u32,
    child: Child,
    to_nats: Proxy,
    to_store: Proxy,
}

impl Process {
    fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    async fn leave(mut self) {
        self.child.stdin = None;
        let began = Instant::now();
        while self.child.try_wait().unwrap().is_none() {
            assert!(began.elapsed() < MINUTE, "process {} does not end", self.number);
            sleep(10 * MILLISECOND).await;
        }
        assert!(self.child.wait().unwrap().success());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and(self.child.wait());
    }
}

pub(crate) struct Fleet {
    processes: Vec<Process>,
    started: u32,
    load: Load,
    lease: Duration,
    history: PathBuf,
    sql_edits: Edits,
    nats: NatsServer,
    pub(crate) store: Postgres,
}

impl Fleet {
    pub(crate) async fn start(load: Load, lease: Duration) -> Self {
        Self::start_with_edited_sql(load, lease, &[]).await
    }

    pub(crate) async fn start_with_edited_sql(
        load: Load,
        lease: Duration,
        sql_edits: Edits,
    ) -> Self {
        let (nats, store) = (NatsServer::configured(|_| String::new()), Postgres::new());
        let history = nats.guard.folder().join("history");
        History::open(&history);
        let mut fleet = Self {
            processes: Vec::new(),
            started: 0,
            load,
            lease,
            history,
            sql_edits,
            nats,
            store,
        };
        for _ in 0..3 {
            fleet.add().await;
        }
        fleet.until_all_is_well().await;
        fleet
    }

    async fn add(&mut self) {
        let (to_nats, to_store) = (
            Proxy::to(self.nats.port).await,
            Proxy::editing(self.store.port, self.sql_edits).await,
        );
        let orders = Orders {
            load: self.load,
            number: self.started,
            store: self
                .store
                .url()
                .replace(&format!(":{}/", self.store.port), &format!(":{}/", to_store.port)),
            nats: Some(format!("nats://127.0.0.1:{}", to_nats.port)),
            lease: self.lease,
            history: self.history.clone(),
        };
        let child = orders.spawn();
        self.processes.push(Process { number: self.started, child, to_nats, to_store });
        self.started += 1;
    }

    /// Waits until the records that are written from now on meet `condition`.
    async fn until(&self, what: &str, condition: impl Fn(&[Record]) -> bool) {
        let (mut file, mut text, began) =
            (std::fs::File::open(&self.history).unwrap(), String::new(), Instant::now());
        file.seek(SeekFrom::End(0)).unwrap();
        while !condition(&history::parse(&text)) {
            assert!(began.elapsed() < MINUTE, "a minute has passed, and it is not so that {what}");
            sleep(250 * MILLISECOND).await;
            file.read_to_string(&mut text).unwrap();
        }
    }

    async fn until_all_is_well(&self) {
        self.until("every key answers, and every process calls and hosts", |records| {
            let [mut keys, mut callers, mut hosts] = [0; 3].map(|_| HashSet::new());
            for record in records {
                let (key, caller, host) = match *record {
                    Record::Answered { key, instance, call, .. } => (key, call.0.0, instance.0),
                    // A transfer does not say where it ran.
                    Record::Settled { call, from, was_made: Some(_) } => (from, call.0.0, call.0.0),
                    _ => continue,
                };
                let _ = (keys.insert(key), callers.insert(caller), hosts.insert(host));
            }
            let takes_part =
                |it: &Process| callers.contains(&it.number) && hosts.contains(&it.number);
            let all_keys = if let Load::Cells = self.load { KEYS } else { ACCOUNTS };
            keys.len() == all_keys as usize && self.processes.iter().all(takes_part)
        })
        .await;
    }

    /// Gives each kind of fault once in each round, in a seeded order.
    pub(crate) async fn inject_each_fault(&mut self) {
        let setting = |name| std::env::var(name).map_or(1, |text| text.parse().unwrap());
        let mut rng = Rng::with_seed(setting("WORKHIVE_FAULT_SEED"));
        for _ in 0..setting("WORKHIVE_FAULT_ROUNDS") {
            let mut faults = Fault::ALL;
            rng.shuffle(&mut faults);
            for fault in faults {
                self.inject(fault, &mut rng).await;
            }
        }
    }

    /// Has a process commit for a while with all its replies lost, and then kills it.
    pub(crate) async fn kill_with_replies_unsent(&mut self) {
        let process = self.processes.remove(0);
        process.to_nats.cut_towards_the_server();
        sleep(self.lease / 4).await;
        drop(process);
        self.add().await;
        self.until_all_is_well().await;
    }

    async fn inject(&mut self, fault: Fault, rng: &mut Rng) {
        let at = rng.usize(..self.processes.len());
        // Shorter than the lease, about as long, or longer.
        let (length, loses) = (self.lease.mul_f64(0.1 + 2.0 * rng.f64()), rng.bool());
        println!("{fault:?}, process {}, {length:?}", self.processes[at].number);
        // Now and then a process is joining meanwhile. One that cannot reach a server would fail.
        if !matches!(fault, Fault::RestartNats | Fault::RestartStore)
            && self.processes.len() < 5
            && rng.u8(..3) == 0
        {
            self.add().await;
        }
        let process = &self.processes[at];
        match fault {
            Fault::Kill => drop(self.processes.remove(at)),
            Fault::Leave => self.processes.remove(at).leave().await,
            Fault::KillWhileLeaving => {
                let mut process = self.processes.remove(at);
                process.child.stdin = None;
                sleep(length / 100).await;
            }
            Fault::Freeze => {
                process.signal("STOP");
                sleep(length).await;
                History::open(&self.history).write(&Record::Thawed(process.number));
                process.signal("CONT");
            }
            Fault::CutFromNats | Fault::CutFromStore => {
                let proxy = if let Fault::CutFromNats = fault {
                    &process.to_nats
                } else {
                    &process.to_store
                };
                proxy.cut();
                sleep(length).await;
                proxy.mend(loses);
            }
            Fault::RestartNats => {
                self.nats.kill();
                sleep(length).await;
                self.nats.start();
            }
            Fault::RestartStore => {
                if loses {
                    self.store.crash().await
                } else {
                    self.store.stop().await
                }
                sleep(length).await;
                self.store.start().await;
            }
        }
        if self.processes.len() < 3 {
            self.add().await;
        }
        self.until_all_is_well().await;
    }

    pub(crate) async fn replace_the_oldest(&mut self) {
        self.processes.remove(0).leave().await;
        self.add().await;
        self.until_all_is_well().await;
    }

    /// Cuts a process off from the store, and ends its lease there. Gives the process once the others
    /// have its shards.
    async fn replace_an_owner_that_goes_on(&mut self) -> Process {
        let process = self.processes.remove(0);
        process.to_store.cut();
        let pool = sqlx::PgPool::connect(&self.store.url()).await.unwrap();
        // A transaction that the cut has left open would hold its locks for as long as the lease.
        let end_transactions = "SELECT pg_sleep(0.3);
            SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE state = 'idle in transaction'
            AND backend_xid IS NOT NULL AND state_change < clock_timestamp() - interval '0.1 s'";
        sqlx::raw_sql(end_transactions).execute(&pool).await.unwrap();
        let end =
            sqlx::query("UPDATE workhive.workhive_members SET lease_until = 0 WHERE pid = $1");
        assert_eq!(
            end.bind(i64::from(process.child.id())).execute(&pool).await.unwrap().rows_affected(),
            1
        );
        // A process that joins makes the others read the store.
        self.add().await;
        self.until_all_is_well().await;
        process
    }

    pub(crate) async fn let_a_replaced_owner_commit(&mut self) {
        let process = self.replace_an_owner_that_goes_on().await;
        process.to_store.mend(false);
        self.processes.push(process);
        self.until_all_is_well().await;
    }

    pub(crate) async fn end_a_lease_behind_its_holder(&mut self) {
        let process = self.replace_an_owner_that_goes_on().await;
        let runs_a_job = |record: &Record| matches!(record, Record::Began { instance, .. } if instance.0 == process.number);
        self.until("the old owner runs jobs", |records| {
            records.iter().filter(|it| runs_a_job(it)).count() > 20
        })
        .await;
    }

    /// Gives the history.
    pub(crate) async fn finish(&mut self) -> Vec<Record> {
        for process in std::mem::take(&mut self.processes) {
            process.leave().await;
        }
        history::parse(&std::fs::read_to_string(&self.history).unwrap())
    }
}
