//! Which shard a thread uses. Threads share one only when there are more threads than shards.

use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

use super::SHARDS;

/// How many live threads use each shard.
static TENANTS: [AtomicUsize; SHARDS] = [const { AtomicUsize::new(0) }; SHARDS];

std::thread_local! {
    static TENANCY: Tenancy = Tenancy::take();
}

/// Any shard will serve a thread whose thread-locals are being destroyed.
#[inline]
pub(super) fn shard_index() -> usize {
    TENANCY.try_with(|tenancy| tenancy.0).unwrap_or(0)
}

struct Tenancy(usize);

impl Tenancy {
    /// Takes the first of the emptiest, so that a new thread finds the memory of one that has ended.
    fn take() -> Self {
        loop {
            let counts = TENANTS.iter().map(|tenants| tenants.load(Relaxed));
            let (count, index) = counts.zip(0..).min().expect("there are shards");
            if TENANTS[index].compare_exchange(count, count + 1, Relaxed, Relaxed).is_ok() {
                return Self(index);
            }
        }
    }
}

impl Drop for Tenancy {
    fn drop(&mut self) {
        TENANTS[self.0].fetch_sub(1, Relaxed);
    }
}
