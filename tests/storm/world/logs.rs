//! Counters whose waiters each want a level of their own, and a budget of tokens.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use aqs::{Fairness, ManualClock, Rate, RateLimiter, Synchronizer, Watermark};

use super::{Finally, Worker};
use crate::common::Reached;

const TOKENS: u32 = 6;

pub struct Logs {
    /// The entries that have been given out. Each is made durable by whoever drew it.
    entries: AtomicU64,
    built_in: Watermark,
    custom: Synchronizer<Reached>,
    /// It earns nothing, and every token comes back.
    budget: RateLimiter<ManualClock>,
}

impl Logs {
    pub fn new(fairness: Fairness) -> Self {
        Self {
            entries: AtomicU64::new(0),
            built_in: Watermark::new(0),
            custom: Synchronizer::with_fairness(Reached, 0, fairness),
            budget: RateLimiter::with_clock(Rate::per_second(TOKENS), ManualClock::new()),
        }
    }

    pub async fn work(&self, worker: &mut Worker) -> Option<()> {
        match worker.rng.u8(..5) {
            0 => self.write(worker).await,
            1 => self.spend(worker).await,
            // Nobody has drawn this entry, so it stands in the way of later waiters for a moment.
            2 => worker.wait_briefly(self.custom.acquire_shared(u64::MAX)).await.map(drop),
            _ => self.follow(worker).await,
        }
    }

    async fn write(&self, worker: &mut Worker) -> Option<()> {
        let entry = self.entries.fetch_add(1, Relaxed) + 1;
        let _flush = Finally(|| {
            self.built_in.advance_to(entry);
            self.custom.release(1);
        });
        smol::future::yield_now().await;
        worker.linger().await;
        Some(())
    }

    async fn follow(&self, worker: &mut Worker) -> Option<()> {
        let entry = self.entries.load(Relaxed);
        if worker.rng.bool() {
            worker.wait(self.built_in.wait_for(entry)).await?.unwrap();
            assert!(self.built_in.get() >= entry);
        } else {
            drop(worker.wait(self.custom.acquire_shared(entry)).await?.unwrap());
            assert!(self.custom.state() >= entry);
        }
        Some(())
    }

    async fn spend(&self, worker: &mut Worker) -> Option<()> {
        let estimate = worker.rng.u32(1..=TOKENS);
        let mut reservation = Some(worker.wait(self.budget.reserve(estimate)).await?.unwrap());
        let _refund = Finally(|| reservation.take().unwrap().settle(0));
        worker.linger().await;
        Some(())
    }

    pub fn audit(&self) {
        let entries = self.entries.load(Relaxed);
        assert_eq!((self.built_in.get(), self.built_in.queue_len()), (entries, 0));
        assert_eq!((self.custom.state(), self.custom.queue_len()), (entries, 0));
        assert_eq!((self.budget.available_tokens(), self.budget.queue_len()), (TOKENS, 0));
    }
}
