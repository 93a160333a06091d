//! Durable work: a receipt for each deposit.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use workhive::scheduler::{
    Existing, ExistingPeriodic, Scheduler, SchedulerError, Work, WorkContext, WorkError,
    WorkRequest, WorkResult,
};

use crate::ledger::{Deposit, LedgerHandle};
use crate::name::Name;

#[derive(Work, Serialize, Deserialize)]
#[work(id = "receipts.send")]
pub(crate) struct SendReceipt {
    account: Name,
    id: Name,
}

#[derive(Work, Serialize, Deserialize)]
#[work(id = "receipts.sweep")]
struct Sweep;

/// The unique name makes it harmless to schedule this twice.
pub(crate) fn request(Deposit { account, id, .. }: &Deposit) -> WorkRequest<SendReceipt> {
    WorkRequest::once(SendReceipt { account: account.clone(), id: id.clone() })
        .unique(format!("receipt/{account}/{id}"), Existing::Keep)
}

pub(crate) async fn register(
    scheduler: &Scheduler,
    ledger: &LedgerHandle,
) -> Result<(), SchedulerError> {
    let (for_receipts, for_sweeps) = (ledger.clone(), ledger.clone());
    scheduler.register_fn(move |work, _| send(work, for_receipts.clone()))?;
    scheduler.register_fn(move |Sweep, cx| sweep(cx, for_sweeps.clone()))?;

    // This replaces the sweep that the last start scheduled, and so runs at once.
    let sweeps = WorkRequest::every(Sweep, Duration::from_secs(60));
    scheduler.schedule(sweeps.unique("sweep", ExistingPeriodic::Replace)).await?;
    Ok(())
}

async fn send(SendReceipt { account, id }: SendReceipt, ledger: LedgerHandle) -> WorkResult {
    let deposit = ledger.find(account, id).await??;
    let Deposit { account, id, amount, balance, receipt, .. } =
        deposit.ok_or_else(|| WorkError::fail("the ledger has no such deposit"))?;
    if receipt.is_none() {
        let text = format!("{account} paid in {amount}, and has {balance}");
        // The mail would go out here. Work runs at least once, so give the mail service `account`
        // and `id` as the key by which it drops a repeat.
        ledger.note_receipt(account, id, text).await??;
    }
    Ok(())
}

/// A deposit and its receipt's work are two commits. If the process dies between them, the client
/// has no answer and may never come back, so this schedules every receipt that the ledger still
/// lacks.
async fn sweep(cx: WorkContext, ledger: LedgerHandle) -> WorkResult {
    let mut page = ledger.owed(None).await??;
    while !page.is_empty() {
        cx.scheduler()?.schedule_all(Vec::from_iter(page.iter().map(request))).await?;
        page = ledger.owed(page.pop()).await??;
    }
    Ok(())
}
