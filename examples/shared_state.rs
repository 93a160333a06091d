//! A tariff that is swapped while workers read it, a lock per account, and a log for the whole
//! process. Run it with `cargo run --example shared_state [log file]`.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::sync::OnceLock;
use std::{env, panic, process};

use workhive::sync::{AtomicReference, Freeze, KeyedLock, MutexLock};
use workhive::{Actor, BoxError, Error, Pool, Terminate};

/// Keeps the file open on a thread of its own. Its mailbox has no bound, so `log` need not wait.
#[derive(Actor)]
#[actor(thread, capacity = usize::MAX, on_stop = Self::flush)]
struct Log(BufWriter<File>);

#[workhive::jobs]
impl Log {
    pub fn write(&mut self, line: String) {
        if let Err(error) = writeln!(self.0, "{line}") {
            self.quit_with(error);
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

static LOG: OnceLock<LogHandle> = OnceLock::new();

/// Any thread, task or job can call this.
fn log(text: impl Into<String>) {
    if let Err(refused) = LOG.wait().write(text.into()).try_tell() {
        eprintln!("{}", refused.into_input());
    }
}

#[derive(Freeze)]
struct Tariff {
    name: String,
    fee: u64,
}

/// Each field is a handle, so all clones share the same tariff, locks and balances.
#[derive(Actor, Clone)]
struct Teller {
    tariff: AtomicReference<Tariff>,
    accounts: KeyedLock<usize>,
    balances: MutexLock<[u64; 3]>,
}

#[workhive::jobs]
impl Teller {
    /// Returns the fee that it kept.
    pub async fn deposit(&self, account: usize, amount: u64) -> u64 {
        // One snapshot, so the name and the fee belong together.
        let tariff = self.tariff.get();

        // As with a database, reading and writing are two steps. Only this account waits for them.
        let _guard = self.accounts.lock(account).await;
        let balance = self.balances.lock().await[account];
        tokio::task::yield_now().await;
        self.balances.lock().await[account] = balance + amount - tariff.fee;

        log(format!("account {account}: {amount} less the {} fee of {}", tariff.name, tariff.fee));
        tariff.fee
    }
}

#[tokio::main]
async fn bank() -> Result<(), Error> {
    let tariff = AtomicReference::new(Tariff { name: "day".into(), fee: 1 });
    let balances = MutexLock::new([0; 3]);
    let teller =
        Teller { tariff: tariff.clone(), accounts: KeyedLock::new(), balances: balances.clone() };
    let tellers = Pool::new(4, move || teller.clone().spawn());

    let deposits: Vec<_> =
        (0..1000).map(|n| tellers.round_robin().deposit(n % 3, 100).start()).collect();
    let mut fees = 0;
    for (done, deposit) in deposits.into_iter().enumerate() {
        if done == 100 {
            tariff.set(Tariff { name: "night".into(), fee: 2 });
            log("the night tariff begins");
        }
        fees += deposit.await?;
    }

    let held: u64 = balances.lock().await.iter().sum();
    println!("{held} in accounts + {fees} in fees = {}", held + fees);
    Ok(())
}

fn main() -> Result<(), BoxError> {
    let default = || env::temp_dir().join(format!("bank-{}.log", process::id()));
    let path = env::args_os().nth(1).map_or_else(default, PathBuf::from);
    let file = File::create(&path).map_err(|error| format!("{}: {error}", path.display()))?;

    // Spawned outside the bank's runtime, the log outlives it and all its tasks.
    let writer = LOG.get_or_init(|| Log(BufWriter::new(file)).spawn());
    let outcome = panic::catch_unwind(bank);
    log("the bank is closed");

    // A static is never dropped, so drain it here, even after a panic.
    if let Some(error) = writer.terminate(Terminate::Drain).wait().error() {
        return Err(error.clone().into());
    }
    println!("the log is in {}", path.display());
    Ok(outcome.unwrap_or_else(|panic| panic::resume_unwind(panic))?)
}
