//! A waiter whose alarm is late loses nothing by it. This stalls the timer, and so has a process of
//! its own.

#![cfg(not(aqs_loom))]

mod common;

use std::sync::{Arc, Barrier};
use std::task::{Wake, Waker};
use std::thread::sleep;
use std::time::{Duration, Instant};

use aqs::{Event, Fairness, Mutex};
use common::{Probe, bounded, queue};

struct Stall(Barrier);

impl Wake for Stall {
    fn wake(self: Arc<Self>) {
        self.0.wait();
        self.0.wait();
    }
}

#[test]
fn a_lease_runs_from_the_wake_and_not_from_when_the_alarm_was_due() {
    bounded(|| {
        let (never, stall) = (Event::new(), Arc::new(Stall(Barrier::new(2))));
        let mut timed = Probe::new(never.wait().timeout(Duration::from_millis(1)));
        assert!(timed.poll_with(&Waker::from(Arc::clone(&stall))).is_pending());
        stall.0.wait();

        let mutex = Mutex::with_fairness((), Fairness::Leased);
        let held = mutex.try_lock().unwrap();
        let waiter = queue(mutex.lock());
        sleep(5 * Fairness::LEASE);
        assert!(!waiter.is_woken());
        let woken = Instant::now();
        drop(held);
        while mutex.try_lock().is_err() {
            sleep(Fairness::LEASE / 10);
        }
        assert!(woken.elapsed() >= Fairness::LEASE);

        // With no grant to wake it, a patrol must, though an earlier one saw its alarm coming.
        let _held = mutex.try_lock().unwrap();
        let start = Instant::now();
        let waiter = queue(mutex.lock());
        assert!(mutex.try_lock().is_err());
        let was_in_time = start.elapsed() < Fairness::LEASE;
        sleep(5 * Fairness::LEASE);
        assert!(mutex.try_lock().is_err() && waiter.is_woken());
        assert!(mutex.queue_len() == 1 || !was_in_time);
        stall.0.wait();
    });
}
