//! One customer of the example's bank, who keeps making transfers between its accounts.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use tokio::time::sleep;
use workhive::cluster::Cluster;

use super::history::{History, Record, Sender};
use super::process::{ACCOUNTS, FIRST_DEPOSIT};
use crate::account::Account;
use crate::common::{MILLISECOND, MINUTE};

/// Half the transfers are sent once, and rely on the library's own resends. The others have a short
/// time-out, and are repeated under an idempotency key.
pub(super) async fn send(
    cluster: Cluster,
    history: Arc<History>,
    sender: Sender,
    is_over: Arc<AtomicBool>,
) {
    let mut rng = fastrand::Rng::with_seed(u64::from(sender.0) << 32 | u64::from(sender.1));
    for number in (0..).take_while(|_| !is_over.load(SeqCst)) {
        let (call, from, to, amount) =
            ((sender, number), rng.u32(..ACCOUNTS), rng.u32(..ACCOUNTS), rng.u64(1..2_000));
        let (account, reference) =
            (cluster.entity::<Account>(from.to_string()), serde_json::to_string(&call).unwrap());
        let transfer = || account.transfer(to.to_string(), amount, reference.clone());
        if account.open(FIRST_DEPOSIT).timeout(MINUTE).await.is_err() {
            continue;
        }
        history.write(&Record::Transfer { call, from, to, amount });
        let was_made = if rng.bool() {
            match transfer().timeout(MINUTE).await {
                Ok(result) => Some(result.is_ok()),
                Err(error) => (!error.may_have_run()).then_some(false),
            }
        } else {
            loop {
                match transfer()
                    .idempotency_key(&reference)
                    .timeout(rng.u32(1..100) * MILLISECOND)
                    .await
                {
                    Ok(result) => break Some(result.is_ok()),
                    Err(_) if is_over.load(SeqCst) => break None,
                    Err(_) => sleep(10 * MILLISECOND).await,
                }
            }
        };
        history.write(&Record::Settled { call, from, was_made });
        sleep(rng.u32(..100) * MILLISECOND).await;
    }
}
