//! Watermarks, shared fetches and locks for each key.

use lockable::LockPool;
use tokio::sync::watch;

use super::{Contestant, identify};

identify! {
    aqs::Watermark => AQS, Fair;
    watch::Sender<u64> => TOKIO, Fair;
    aqs::SingleFlight<u64, u64> => AQS, Fair;
    asyncband::singleflight::Group<u64, u64> => ASYNCBAND, Fair;
    aqs::KeyedMutex<u64> => AQS, Fair;
    aqs::KeyedRwLock<u64> => AQS, Fair;
    LockPool<u64> => LOCKABLE, Fair;
}

pub trait Watermark: Contestant {
    fn new() -> Self;
    fn advance_to(&self, level: u64);
    fn wait_for(&self, level: u64) -> impl Future<Output = ()> + Send;
}

impl Watermark for aqs::Watermark {
    fn new() -> Self {
        Self::new(0)
    }

    fn advance_to(&self, level: u64) {
        self.advance_to(level);
    }

    async fn wait_for(&self, level: u64) {
        self.wait_for(level).await.expect("it is open");
    }
}

impl Watermark for watch::Sender<u64> {
    fn new() -> Self {
        Self::new(0)
    }

    fn advance_to(&self, level: u64) {
        self.send_replace(level);
    }

    async fn wait_for(&self, level: u64) {
        self.subscribe().wait_for(|&reached| reached >= level).await.expect("it is open");
    }
}

pub trait Flights: Contestant {
    fn new() -> Self;

    fn run<F: Future<Output = u64> + Send + 'static>(
        &self,
        key: u64,
        fetch: impl FnOnce() -> F + Send,
    ) -> impl Future<Output = u64> + Send;
}

impl Flights for aqs::SingleFlight<u64, u64> {
    fn new() -> Self {
        Self::new()
    }

    fn run<F: Future<Output = u64> + Send + 'static>(
        &self,
        key: u64,
        fetch: impl FnOnce() -> F + Send,
    ) -> impl Future<Output = u64> + Send {
        self.run(&key, fetch)
    }
}

impl Flights for asyncband::singleflight::Group<u64, u64> {
    fn new() -> Self {
        Self::new()
    }

    fn run<F: Future<Output = u64> + Send + 'static>(
        &self,
        key: u64,
        fetch: impl FnOnce() -> F + Send,
    ) -> impl Future<Output = u64> + Send {
        self.work(key, async || fetch().await)
    }
}

pub trait KeyLocks: Contestant {
    fn new() -> Self;
    fn lock(&self, key: u64) -> impl Future<Output = impl Send> + Send;

    /// What a user writes who has no method for this.
    fn lock_both(&self, [a, b]: [u64; 2]) -> impl Future<Output = impl Send> + Send {
        async move {
            let lower = self.lock(a.min(b)).await;
            let higher = if a == b { None } else { Some(self.lock(a.max(b)).await) };
            (lower, higher)
        }
    }
}

impl KeyLocks for aqs::KeyedMutex<u64> {
    fn new() -> Self {
        Self::new()
    }

    fn lock(&self, key: u64) -> impl Future<Output = impl Send> + Send {
        self.lock(&key)
    }

    fn lock_both(&self, keys: [u64; 2]) -> impl Future<Output = impl Send> + Send {
        self.lock_many(&keys)
    }
}

impl KeyLocks for aqs::KeyedRwLock<u64> {
    fn new() -> Self {
        Self::new()
    }

    fn lock(&self, key: u64) -> impl Future<Output = impl Send> + Send {
        self.write(&key)
    }
}

impl KeyLocks for LockPool<u64> {
    fn new() -> Self {
        Self::new()
    }

    fn lock(&self, key: u64) -> impl Future<Output = impl Send> + Send {
        self.async_lock(key)
    }
}
