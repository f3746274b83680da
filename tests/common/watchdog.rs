//! Fails a test that hangs, and not one that a busy machine has slowed.

use std::panic;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, TryRecvError};
use std::thread;
use std::time::{Duration, Instant};

use super::PATIENCE;

/// A longer gap between two readings of the clock means that the thread had lost its core.
const LONGEST_STEP: Duration = Duration::from_micros(100);

/// Runs a test that can block, and fails it if it hangs.
pub fn bounded<T: Send + 'static>(test: impl FnOnce() -> T + Send + 'static) -> T {
    bounded_by(PATIENCE, test)
}

/// Gives `test` `patience` of real time, and then as much again of processor time.
pub fn bounded_by<T: Send + 'static>(
    patience: Duration,
    test: impl FnOnce() -> T + Send + 'static,
) -> T {
    let (alive, ended) = mpsc::channel::<()>();
    let runner = thread::spawn(move || {
        let _alive = alive;
        test()
    });
    let is_overdue = ended.recv_timeout(patience) == Err(RecvTimeoutError::Timeout);
    // Miri's clock already counts work, and not real time.
    let hung = is_overdue && (cfg!(miri) || outlasts_processor_time(&ended, patience));
    assert!(!hung, "the test hung: a wake-up was lost, or a deadlock occurred");
    runner.join().unwrap_or_else(|payload| panic::resume_unwind(payload))
}

/// Spins until the test has ended, or this thread has had `budget` of processor time. The scheduler
/// offers each of the test's threads as much, however busy the machine is.
fn outlasts_processor_time(ended: &Receiver<()>, budget: Duration) -> bool {
    let mut spent = Duration::ZERO;
    let mut previous = Instant::now();
    while spent < budget {
        if ended.try_recv() != Err(TryRecvError::Empty) {
            return false;
        }
        let now = Instant::now();
        spent += (now - previous).min(LONGEST_STEP);
        previous = now;
    }
    true
}
