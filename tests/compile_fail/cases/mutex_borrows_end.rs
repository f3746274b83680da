// Neither a wait nor a guard outlives its mutex, and no borrow outlives its guard.

use aqs::{Mutex, MutexGuard};

fn main() {
    let mutex = Mutex::new(0);
    let _wait = mutex.lock();
    drop(mutex);

    let mutex = Mutex::new(0);
    let _mapped = MutexGuard::map(mutex.blocking_lock(), |value| value);
    drop(mutex);

    let mutex = Mutex::new(0);
    let mut escaped = None;
    let _ = MutexGuard::map(mutex.blocking_lock(), |value| {
        escaped = Some(&*value);
        Box::leak(Box::new(0))
    });
}
