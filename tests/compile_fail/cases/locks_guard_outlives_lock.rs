// A read guard borrows its lock, though it no longer names the lock's type.

use aqs::{RwLock, RwLockWriteGuard};

fn main() {
    let lock = RwLock::new((1, 2));
    let part = RwLockWriteGuard::downgrade_map(lock.try_write().unwrap(), |pair| &pair.0);
    drop(lock);
    drop(part);
}
