//! What a signal handler may do: it can run while its own thread owns the queue.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use aqs::{Policy, Request, Synchronizer, Verdict};

use crate::common::{Seats, bounded, queue};

static SEATS: Synchronizer<Interrupted> = Synchronizer::new(Interrupted, 0);
static IS_PENDING: AtomicBool = AtomicBool::new(false);

/// Seats whose rule stands for the moment at which the handler runs.
struct Interrupted;

impl Policy for Interrupted {
    fn try_acquire(&self, free: u64, request: Request) -> Verdict {
        if IS_PENDING.swap(false, SeqCst) {
            assert!(SEATS.has_waiters() && SEATS.try_acquire(1).is_err());
            SEATS.release(1);
        }
        Seats.try_acquire(free, request)
    }

    fn release(&self, free: u64, request: Request) -> u64 {
        Seats.release(free, request)
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

#[test]
fn trying_and_releasing_do_not_wait_for_an_owner_on_the_same_thread() {
    bounded(|| {
        let mut waiter = queue(SEATS.acquire(2));
        IS_PENDING.store(true, SeqCst);
        SEATS.release(1);
        assert!(waiter.woken().is_ok());
    });
}
