//! One trait to a primitive, implemented on each crate's own type.
//!
//! An adapter returns the crate's own future, so a generic workload compiles to what a user of
//! that crate would write.

mod coordination;
mod limiter;
mod mutex;
mod rwlock;
mod semaphore;
mod sharing;

pub use coordination::{Barrier, Latch};
pub use limiter::{Governor, Limiter};
pub use mutex::Mutex;
pub use rwlock::{RwLock, WriteSide};
pub use semaphore::Semaphore;
pub use sharing::{Flights, KeyLocks, Watermark};

pub const AQS: &str = "aqs";
pub const TOKIO: &str = "tokio";
pub const ASYNC_LOCK: &str = "async-lock";
pub const ASYNCBAND: &str = "asyncband";
pub const INTRUSIVE: &str = "futures-intrusive";
pub const MAITAKE: &str = "maitake-sync";
pub const XUTEX: &str = "xutex";
pub const GOVERNOR: &str = "governor";
pub const LEAKY_BUCKET: &str = "leaky-bucket";
pub const LOCKABLE: &str = "lockable";
pub const BARE_CAS: &str = "bare-cas";

/// Who a figure belongs to.
#[derive(Clone, Copy, PartialEq)]
pub struct Id {
    pub name: &'static str,
    pub order: Order,
}

/// The order in which a contestant serves its waiters. Only equals are ranked against each other.
#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    /// No newcomer passes a waiter.
    Fair,
    /// A running task may take what a woken one has yet to collect.
    Unfair,
    /// A yardstick, which has no waiters.
    Baseline,
}

pub trait Contestant: Send + Sync + 'static {
    const ID: Id;
}

/// An `aqs` primitive built with [`aqs::Fairness::Barging`].
pub struct Barging<T>(T);

impl<T: Contestant> Contestant for Barging<T> {
    const ID: Id = Id { order: Order::Unfair, ..T::ID };
}

/// An `aqs` primitive built with [`aqs::Fairness::Leased`].
pub struct Leased<T>(T);

impl<T: Contestant> Contestant for Leased<T> {
    const ID: Id = T::ID;
}

/// Gives each type its name and order.
macro_rules! identify {
    ($($type:ty => $name:ident, $order:ident;)*) => {$(
        impl $crate::contestants::Contestant for $type {
            const ID: $crate::contestants::Id = $crate::contestants::Id {
                name: $crate::contestants::$name,
                order: $crate::contestants::Order::$order,
            };
        }
    )*};
}
use identify;

/// `entries!(mutexes, |M| workload::<M>())` makes an entry for every mutex, with `M` as its type.
///
/// The `aqs` that a benchmark's targets apply to comes first.
macro_rules! entries {
    (mutexes, $($run:tt)*) => {
        entries!(mutexes after [aqs::Mutex<u64>], $($run)*)
    };
    (mutexes after [$($ours:ty),*], $($run:tt)*) => {
        entries!([
            $($ours,)*
            tokio::sync::Mutex<u64>,
            async_lock::Mutex<u64>,
            asyncband::mutex::Mutex<u64>,
            futures_intrusive::sync::Mutex<u64>,
            maitake_sync::Mutex<u64>,
            xutex::AsyncMutex<u64>
        ], $($run)*)
    };
    (semaphores, $($run:tt)*) => {
        entries!([
            aqs::Semaphore,
            tokio::sync::Semaphore,
            async_lock::Semaphore,
            asyncband::semaphore::Semaphore,
            futures_intrusive::sync::Semaphore,
            maitake_sync::Semaphore
        ], $($run)*)
    };
    (rwlocks, $($run:tt)*) => {
        entries!([
            aqs::RwLock<u64>,
            tokio::sync::RwLock<u64>,
            async_lock::RwLock<u64>,
            asyncband::rwlock::RwLock<u64>,
            maitake_sync::RwLock<u64>
        ], $($run)*)
    };
    (barriers, $($run:tt)*) => {
        entries!([
            aqs::Barrier,
            tokio::sync::Barrier,
            async_lock::Barrier,
            asyncband::barrier::Barrier
        ], $($run)*)
    };
    (latches, $($run:tt)*) => {
        entries!([aqs::CountDownLatch, asyncband::latch::Latch], $($run)*)
    };
    (limiters, $($run:tt)*) => {
        entries!([
            aqs::RateLimiter,
            $crate::contestants::Governor,
            leaky_bucket::RateLimiter
        ], $($run)*)
    };
    ([$($type:ty),*], |$alias:ident| $run:expr) => {
        vec![$({
            type $alias = $type;
            $crate::measure::Entry {
                id: <$alias as $crate::contestants::Contestant>::ID,
                run: || $crate::measure::Figures::from($run),
            }
        }),*]
    };
}
pub(crate) use entries;
