//! A real data race, to show that ThreadSanitizer and its suppressions still catch one.

use std::cell::UnsafeCell;
use std::thread;

use aqs::Synchronizer;

use crate::common::Level;

struct Racy(UnsafeCell<u64>);

// SAFETY: none. It relies on a lock that does not exclude, which is the planted fault.
unsafe impl Sync for Racy {}

#[test]
#[ignore = "undefined behaviour on purpose; scripts/sanitize runs it and expects a report"]
fn a_lock_that_lets_everyone_in_is_reported() {
    static LOCK: Synchronizer<Level> = Synchronizer::new(Level, 0);
    static COUNT: Racy = Racy(UnsafeCell::new(0));
    let bump = || {
        let _held = LOCK.acquire(0).block();
        // SAFETY: none, as above.
        unsafe { *COUNT.0.get() += 1 };
    };
    [bump; 2].map(thread::spawn).into_iter().for_each(|thread| thread.join().unwrap());
}
