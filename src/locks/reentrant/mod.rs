//! Locks that an [`Owner`] can hold more than once.
//!
//! Both are a read-write synchronizer, on which each owner has at most one hold, and a ledger
//! beside it that counts the owner's guards. A re-entry touches only the ledger, which is how it
//! passes the queue.

mod enter;
mod hold;
mod ledger;
mod lock;
mod owner;
#[cfg(feature = "alloc")]
mod rwlock;

pub use lock::{ReentrantLock, ReentrantLockAcquire, ReentrantLockGuard};
pub use owner::Owner;
#[cfg(feature = "alloc")]
pub use rwlock::*;
