//! What mutexes, semaphores and read locks have in common, so that one workload serves them all.

use std::pin::pin;

use super::polling::{expect_pending, expect_ready};
use crate::contestants::{Mutex, RwLock, Semaphore};

/// Something that is entered by waiting and left by dropping.
pub trait Gate: Send + Sync + 'static {
    type Hold<'a>: Send;

    /// Whether it admits one holder at a time.
    const EXCLUSIVE: bool;

    fn new() -> Self;

    fn enter(&self) -> impl Future<Output = Self::Hold<'_>> + Send;

    /// The least that a user does with a hold.
    fn work(hold: &mut Self::Hold<'_>);

    /// Panics unless the gate is free, and as `uses` calls of [`work`](Self::work) should leave it.
    /// Call it outside any task, where no cooperative budget can refuse a poll.
    fn verify(&self, uses: u64);
}

/// A mutex, whose holders count themselves.
pub struct Locking<M>(pub M);

impl<M: Mutex> Gate for Locking<M> {
    type Hold<'a> = M::Guard<'a>;

    const EXCLUSIVE: bool = true;

    fn new() -> Self {
        Self(M::new())
    }

    #[inline]
    fn enter(&self) -> impl Future<Output = Self::Hold<'_>> + Send {
        self.0.lock()
    }

    #[inline]
    fn work(hold: &mut Self::Hold<'_>) {
        **hold += 1;
    }

    fn verify(&self, uses: u64) {
        assert_eq!(*expect_ready(pin!(self.enter())), uses, "an increment was lost");
    }
}

/// A semaphore of `N` permits, taken one at a time.
pub struct Permits<S, const N: usize>(S);

impl<S: Semaphore, const N: usize> Gate for Permits<S, N> {
    type Hold<'a> = S::Outcome<'a>;

    const EXCLUSIVE: bool = N == 1;

    fn new() -> Self {
        Self(S::new(N))
    }

    #[inline]
    fn enter(&self) -> impl Future<Output = Self::Hold<'_>> + Send {
        self.0.acquire()
    }

    #[inline]
    fn work(hold: &mut Self::Hold<'_>) {
        assert!(S::is_permit(hold), "an open semaphore refused");
    }

    fn verify(&self, _uses: u64) {
        let all: Vec<_> = (0..N).map(|_| expect_ready(pin!(self.enter()))).collect();
        assert!(all.iter().all(S::is_permit), "an open semaphore refused");
        expect_pending(pin!(self.enter()));
    }
}

/// The read side of a lock that nobody writes.
pub struct Reading<R>(R);

impl<R: RwLock> Gate for Reading<R> {
    type Hold<'a> = R::ReadGuard<'a>;

    const EXCLUSIVE: bool = false;

    fn new() -> Self {
        Self(R::new())
    }

    #[inline]
    fn enter(&self) -> impl Future<Output = Self::Hold<'_>> + Send {
        self.0.read()
    }

    #[inline]
    fn work(hold: &mut Self::Hold<'_>) {
        assert!(**hold == 0, "a reader saw a write that nobody made");
    }

    fn verify(&self, _uses: u64) {
        // Only a writer would notice a read that was never released.
        expect_ready(pin!(self.0.write()));
    }
}
