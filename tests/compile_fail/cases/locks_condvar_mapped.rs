// A mapped guard cannot wait on a condition.

use aqs::{Condvar, Mutex, MutexGuard};

fn main() {
    let mutex = Mutex::new((1, 2));
    let part = MutexGuard::map(mutex.try_lock().unwrap(), |pair| &mut pair.0);
    Condvar::new().wait(part);
}
