//! Locks for each key, which guard no value.

mod many;
mod mutex;
mod rwlock;

pub use many::*;
pub use mutex::*;
pub use rwlock::*;
