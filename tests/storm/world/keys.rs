//! The keyed locks, and flights.

use std::sync::Arc;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

use aqs::{Fairness, KeyedMutex, KeyedRwLock, SingleFlight};
use smol::future::yield_now;

use super::{Finally, Worker};

const KEYS: usize = 3;
const WRITER: i32 = -1000;

pub struct Keys {
    accounts: KeyedMutex<usize>,
    accounts_held: [AtomicI32; KEYS],
    pages: KeyedRwLock<usize>,
    /// For each page, its readers and `WRITER` for each writer.
    pages_held: [AtomicI32; KEYS],
    flights: SingleFlight<usize, usize>,
    /// Each piece of work has a clone.
    alive: Arc<()>,
}

impl Keys {
    pub fn new(fairness: Fairness) -> Self {
        Self {
            accounts: KeyedMutex::with_fairness(fairness),
            accounts_held: Default::default(),
            pages: KeyedRwLock::with_fairness(fairness),
            pages_held: Default::default(),
            flights: SingleFlight::new(),
            alive: Arc::default(),
        }
    }

    pub async fn work(&self, worker: &mut Worker) -> Option<()> {
        let key = worker.rng.usize(..KEYS);
        match worker.rng.u8(..4) {
            0 => self.transfer(worker, key).await,
            1 => self.read(worker, key).await,
            2 => self.write(worker, key).await,
            _ => self.fetch(worker, key).await,
        }
    }

    async fn transfer(&self, worker: &mut Worker, from: usize) -> Option<()> {
        let to = worker.rng.usize(..KEYS);
        let _both = worker.wait(self.accounts.lock_many([&from, &to])).await?;
        let checked = &self.accounts_held[if worker.rng.bool() { from } else { to }];
        assert_eq!(checked.swap(1, Relaxed), 0, "two held an account");
        let _done = Finally(|| checked.store(0, Relaxed));
        worker.linger().await;
        Some(())
    }

    async fn read(&self, worker: &mut Worker, key: usize) -> Option<()> {
        let _page = worker.wait_neglecting(|| self.pages.read(&key)).await?;
        assert!(self.pages_held[key].fetch_add(1, Relaxed) >= 0, "a reader met a writer");
        let _done = Finally(|| _ = self.pages_held[key].fetch_sub(1, Relaxed));
        worker.linger().await;
        Some(())
    }

    async fn write(&self, worker: &mut Worker, key: usize) -> Option<()> {
        let _page = worker.wait_neglecting(|| self.pages.write(&key)).await?;
        assert_eq!(self.pages_held[key].fetch_add(WRITER, Relaxed), 0, "a writer was not alone");
        let _done = Finally(|| _ = self.pages_held[key].fetch_sub(WRITER, Relaxed));
        worker.linger().await;
        Some(())
    }

    async fn fetch(&self, worker: &mut Worker, key: usize) -> Option<()> {
        let steps = worker.rng.u8(..4);
        let work = || {
            let alive = Arc::clone(&self.alive);
            async move {
                for _ in 0..steps {
                    yield_now().await;
                }
                drop(alive);
                key
            }
        };
        assert_eq!(worker.wait_neglecting(|| self.flights.run(&key, work)).await?, key);
        Some(())
    }

    pub fn audit(&self) {
        assert!(self.accounts.is_empty() && self.pages.is_empty() && self.flights.is_empty());
        assert_eq!(Arc::strong_count(&self.alive), 1, "work outlived its callers");
    }
}
