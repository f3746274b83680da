//! `close`, against a grant that is on its way.

use aqs::{Bulkhead, Semaphore};

use crate::harness::{Task, model, shared};

#[test]
fn a_wait_that_is_polled_after_a_close_fails_and_loses_no_permit() {
    model(|| {
        let semaphore = shared(Semaphore::new(1));
        let held = semaphore.clone().try_acquire_owned().unwrap();
        let waiter = Task::queued(semaphore.acquire());
        let releaser = loom::thread::spawn(move || drop(held));
        semaphore.close();
        assert!(waiter.finish().is_err());
        releaser.join().unwrap();
        assert_eq!(semaphore.available_permits(), 1);
    });
}

#[test]
fn the_same_holds_for_a_bulkhead() {
    model(|| {
        let bulkhead = shared(Bulkhead::new(1, 1));
        let held = bulkhead.clone().try_acquire_owned().unwrap();
        let waiter = Task::queued(bulkhead.acquire());
        let releaser = loom::thread::spawn(move || drop(held));
        bulkhead.close();
        assert!(waiter.finish().is_err());
        releaser.join().unwrap();
        assert_eq!((bulkhead.running(), bulkhead.waiting()), (0, 0));
    });
}
