//! Transfers between accounts, on a log with group commit.
//!
//! `lock_many` keeps two transfers off one account. Each transfer appends an entry to the log, and
//! waits on a `Watermark` until that entry is durable. One flush makes many entries durable.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use aqs::{ClosedWatermarkError, KeyedMutex, Watermark};

const ACCOUNTS: usize = 200;
const OPENING_BALANCE: i64 = 100;
const TRANSFERS: usize = 2000;
const FLUSH_TIME: Duration = Duration::from_millis(1);

#[derive(Default)]
struct Log {
    /// Entry *n* is at index *n* - 1.
    entries: Mutex<Vec<Transfer>>,
    appended: Watermark,
    durable: Watermark,
}

impl Log {
    /// Returns once `transfer` is durable.
    async fn commit(&self, transfer: Transfer) -> Result<(), ClosedWatermarkError> {
        let entry = {
            let mut entries = self.entries.lock().unwrap();
            entries.push(transfer);
            entries.len() as u64
        };
        self.appended.advance_to(entry);
        self.durable.wait_for(entry).await
    }

    /// Flushes until the log is closed, and returns how often it did.
    async fn flush(&self) -> u64 {
        let mut flushes = 0;
        while self.appended.wait_for(self.durable.get() + 1).await.is_ok() {
            let last = self.appended.get();
            tokio::time::sleep(FLUSH_TIME).await; // A write and an `fsync`, say.
            self.durable.advance_to(last);
            flushes += 1;
        }
        self.durable.close();
        flushes
    }
}

#[derive(Clone, Copy)]
struct Transfer {
    from: usize,
    to: usize,
    amount: i64,
}

struct Bank {
    log: Log,
    locks: KeyedMutex<usize>,
    balances: Vec<AtomicI64>,
}

impl Bank {
    /// Returns whether the money was there.
    async fn make(&self, transfer: Transfer) -> Result<bool, ClosedWatermarkError> {
        let Transfer { from, to, amount } = transfer;
        // The two may come in either order, and may be the same account.
        let _both = self.locks.lock_many([&from, &to]).await;
        if self.balances[from].load(Relaxed) < amount {
            return Ok(false);
        }
        self.log.commit(transfer).await?;
        self.balances[from].fetch_sub(amount, Relaxed);
        self.balances[to].fetch_add(amount, Relaxed);
        Ok(true)
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let balances = (0..ACCOUNTS).map(|_| AtomicI64::new(OPENING_BALANCE)).collect();
    let bank = Arc::new(Bank { log: Log::default(), locks: KeyedMutex::new(), balances });
    let flusher = tokio::spawn({
        let bank = Arc::clone(&bank);
        async move { bank.log.flush().await }
    });

    let mut clients = tokio::task::JoinSet::new();
    for _ in 0..TRANSFERS {
        let [from, to] = [(); 2].map(|()| fastrand::usize(..ACCOUNTS));
        let transfer = Transfer { from, to, amount: fastrand::i64(1..=60) };
        let bank = Arc::clone(&bank);
        clients.spawn(async move { bank.make(transfer).await });
    }
    let mut made = 0;
    for outcome in clients.join_all().await {
        made += u64::from(outcome?);
    }
    bank.log.appended.close();
    let flushes = flusher.await?;

    // Replaying the log must give the same balances, and none may go below zero on the way.
    let mut replayed = [OPENING_BALANCE; ACCOUNTS];
    for &Transfer { from, to, amount } in bank.log.entries.lock().unwrap().iter() {
        replayed[from] -= amount;
        assert!(replayed[from] >= 0);
        replayed[to] += amount;
    }
    assert!(bank.balances.iter().map(|balance| balance.load(Relaxed)).eq(replayed));
    assert_eq!(bank.log.durable.get(), made);
    println!("{made} of {TRANSFERS} transfers were made, in {flushes} flushes");
    Ok(())
}
