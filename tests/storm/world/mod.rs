//! The primitives of one round, what workers do to them, and what must hold afterwards.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::Poll;
use std::time::Duration;

use aqs::{
    Barrier, Bulkhead, Condvar, Fairness, Mutex, Notify, RwLock, RwLockUpgradableReadGuard,
    Semaphore, Wait,
};
use fastrand::Rng;
use futures::future::select;
use smol::future::yield_now;

#[cfg(feature = "keyed")]
mod keys;
mod logs;

const PERMITS: u64 = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Manner {
    Await,
    Block,
}

/// The tallies are relaxed, so that they order nothing that the primitives should.
pub struct World {
    is_leased: bool,
    mutex: Mutex<u64>,
    /// A writer bumps both, with a yield in between.
    rwlock: RwLock<[u64; 2]>,
    semaphore: Semaphore,
    /// Whether a token is out. Whoever has it puts it back and notifies.
    token: (Mutex<bool>, Condvar),
    /// Holds one notification, which whoever gets it gives back.
    baton: Notify,
    barrier: Barrier,
    bulkhead: Bulkhead,
    logs: logs::Logs,
    #[cfg(feature = "keyed")]
    keys: keys::Keys,
    operations: AtomicU64,
    locks: AtomicU64,
    writes: AtomicU64,
    permits_in_use: AtomicU64,
}

struct Worker {
    rng: Rng,
    manner: Manner,
    is_leased: bool,
}

impl Worker {
    /// Waits patiently, or with a timeout, or until dropped in mid-wait.
    async fn wait<W: Wait>(&mut self, wait: W) -> Option<W::Output> {
        match (self.rng.u8(..32), self.manner) {
            (0, _) => self.wait_briefly(wait).await,
            (1, _) => wait.until(yield_now()).await.ok(),
            (2 | 3, _) => match select(std::pin::pin!(wait), yield_now()).await {
                futures::future::Either::Left((output, _)) => Some(output),
                futures::future::Either::Right(_) => None,
            },
            (_, Manner::Await) => Some(wait.await),
            (_, Manner::Block) => Some(wait.block()),
        }
    }

    /// Under leases, sometimes leaves a wait unpolled while it makes another, which is a futurelock.
    async fn wait_neglecting<W: Wait>(&mut self, start: impl Fn() -> W) -> Option<W::Output> {
        let odds = if cfg!(aqs_short_leases) { 16 } else { 512 };
        if !self.is_leased || self.rng.u32(..odds) != 0 {
            return self.wait(start()).await;
        }
        let mut neglected = std::pin::pin!(start());
        if let Poll::Ready(output) = futures::poll!(&mut neglected) {
            return Some(output);
        }
        let other = self.wait(start()).await;
        if self.rng.bool() {
            return other;
        }
        drop(other);
        Some(neglected.await)
    }

    async fn wait_briefly<W: Wait>(&mut self, wait: W) -> Option<W::Output> {
        let wait = wait.timeout(Duration::from_micros(self.rng.u64(..100)));
        if self.manner == Manner::Block { wait.block().ok() } else { wait.await.ok() }
    }

    async fn linger(&mut self) {
        if self.rng.u8(..8) == 0 {
            yield_now().await;
        }
    }
}

/// Runs on drop, so that an aborted task keeps the tallies right too.
struct Finally<F: FnMut()>(F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        self.0();
    }
}

impl World {
    pub fn new(fairness: Fairness) -> Self {
        let baton = Notify::new();
        baton.notify_one();
        Self {
            is_leased: fairness == Fairness::Leased,
            mutex: Mutex::with_fairness(0, fairness),
            rwlock: RwLock::with_fairness([0; 2], fairness),
            semaphore: Semaphore::with_fairness(PERMITS as usize, fairness),
            token: (Mutex::with_fairness(false, fairness), Condvar::new()),
            baton,
            barrier: Barrier::new(2),
            bulkhead: Bulkhead::with_fairness(2, 8, fairness),
            logs: logs::Logs::new(fairness),
            #[cfg(feature = "keyed")]
            keys: keys::Keys::new(fairness),
            operations: AtomicU64::new(0),
            locks: AtomicU64::new(0),
            writes: AtomicU64::new(0),
            permits_in_use: AtomicU64::new(0),
        }
    }

    pub async fn work(self: Arc<Self>, seed: u64, operations: u64, manner: Manner) {
        let worker = &mut Worker { rng: Rng::with_seed(seed), manner, is_leased: self.is_leased };
        // Aborted between taking the token and putting it back, a task would strand the rest.
        let is_abortable = seed % 256 < 12;
        for _ in 0..operations {
            match worker.rng.u8(..76) {
                0..16 => self.lock(worker).await,
                16..32 => self.read(worker).await,
                32..38 => self.write(worker).await,
                38..56 => self.take_permits(worker).await,
                56..59 => self.take_baton(worker).await,
                59..62 if !is_abortable => self.take_token(worker).await,
                62 => worker.wait_briefly(self.barrier.wait()).await.map(drop),
                63..66 => self.enter(worker).await,
                66..69 => self.logs.work(worker).await,
                #[cfg(feature = "keyed")]
                69..75 => self.keys.work(worker).await,
                _ => self.resize(),
            };
            self.operations.fetch_add(1, Relaxed);
        }
    }

    async fn lock(&self, worker: &mut Worker) -> Option<()> {
        let mut count = worker.wait_neglecting(|| self.mutex.lock()).await?;
        let seen = *count;
        worker.linger().await;
        *count = seen + 1;
        self.locks.fetch_add(1, Relaxed);
        Some(())
    }

    async fn read(&self, worker: &mut Worker) -> Option<()> {
        let pair = worker.wait_neglecting(|| self.rwlock.read()).await?;
        let first = pair[0];
        worker.linger().await;
        assert_eq!(first, pair[1], "a reader saw a write");
        Some(())
    }

    async fn write(&self, worker: &mut Worker) -> Option<()> {
        let mut pair = if worker.rng.bool() {
            worker.wait_neglecting(|| self.rwlock.write()).await?
        } else {
            let upgradable = worker.wait(self.rwlock.upgradable_read()).await?;
            worker.wait(RwLockUpgradableReadGuard::upgrade(upgradable)).await?
        };
        pair[0] += 1;
        self.writes.fetch_add(1, Relaxed);
        let finish = Finally(|| pair[1] += 1);
        worker.linger().await;
        drop(finish);
        let written = *pair;
        assert_eq!(*pair.downgrade(), written, "a writer got in during a downgrade");
        Some(())
    }

    async fn take_permits(&self, worker: &mut Worker) -> Option<()> {
        let wanted = worker.rng.u64(1..=3);
        let _permits =
            worker.wait_neglecting(|| self.semaphore.acquire_many(wanted as u32)).await?.unwrap();
        assert!(self.permits_in_use.fetch_add(wanted, Relaxed) + wanted <= PERMITS);
        let _done = Finally(|| _ = self.permits_in_use.fetch_sub(wanted, Relaxed));
        worker.linger().await;
        Some(())
    }

    async fn enter(&self, worker: &mut Worker) -> Option<()> {
        let _permit = worker.wait_neglecting(|| self.bulkhead.acquire()).await?.ok()?;
        assert!(self.bulkhead.running() <= 2);
        worker.linger().await;
        Some(())
    }

    fn resize(&self) -> Option<()> {
        self.semaphore.reduce_permits(2);
        self.semaphore.add_permits(2 + self.semaphore.drain_permits());
        Some(())
    }

    async fn take_baton(&self, worker: &mut Worker) -> Option<()> {
        worker.wait(self.baton.notified()).await?;
        let _pass_on = Finally(|| self.baton.notify_one());
        worker.linger().await;
        Some(())
    }

    async fn take_token(&self, worker: &mut Worker) -> Option<()> {
        let (is_out, is_back) = &self.token;
        let mut guard = worker.wait(is_out.lock()).await?;
        while *guard {
            guard = worker.wait(is_back.wait(guard)).await?;
        }
        *guard = true;
        drop(guard);
        worker.linger().await;
        let mut guard = is_out.lock().await;
        assert!(std::mem::take(&mut *guard), "two had the token");
        match worker.rng.u8(..4) {
            0 => is_back.notify_one(),
            1 => is_back.notify_all(),
            2 => is_back.signal(&guard),
            _ => is_back.signal_all(&guard),
        }
        Some(())
    }

    /// Checks that everything came back, and returns how many operations there were.
    pub fn audit(&self) -> u64 {
        assert_eq!(*self.mutex.try_lock().unwrap(), self.locks.load(Relaxed));
        assert_eq!(*self.rwlock.try_write().unwrap(), [self.writes.load(Relaxed); 2]);
        assert_eq!(
            self.semaphore
                .try_acquire_many(PERMITS as u32)
                .map(|_| self.semaphore.available_permits()),
            Ok(0)
        );
        assert!(!*self.token.0.try_lock().unwrap());
        assert!(self.baton.notified().timeout(Duration::ZERO).block().is_ok(), "the baton is lost");
        assert!(self.barrier.wait().timeout(Duration::ZERO).block().is_err(), "an arrival is left");
        assert_eq!((self.bulkhead.running(), self.bulkhead.waiting()), (0, 0));
        self.logs.audit();
        #[cfg(feature = "keyed")]
        self.keys.audit();
        self.operations.load(Relaxed)
    }
}
