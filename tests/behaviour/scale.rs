//! A million waiters. Anything quadratic would outlast the watchdog by hours, and anything
//! recursive would overflow the small stack.

use std::pin::Pin;
use std::sync::mpsc;
use std::task::{Context, Waker};
use std::time::Duration;

use aqs::{Condition, Semaphore};

use crate::common::{assert_panics, bounded, bounded_by, scaled};

const WAITERS: usize = scaled(1_000_000, 100);

fn on_a_small_stack(test: fn()) {
    let thread = std::thread::Builder::new().stack_size(128 << 10);
    bounded(move || thread.spawn(test).unwrap().join().unwrap());
}

fn is_ready(wait: &mut Pin<Box<impl Future>>) -> bool {
    wait.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready()
}

fn queue_all<F: Future>(wait: impl Fn() -> F) -> Vec<Pin<Box<F>>> {
    let mut waiters: Vec<_> = (0..WAITERS).map(|_| Box::pin(wait())).collect();
    assert!(!waiters.iter_mut().any(is_ready));
    waiters
}

#[test]
fn the_watchdog_fails_a_test_that_hangs() {
    let (_release, held) = mpsc::channel::<()>();
    assert_panics("the test hung", || bounded_by(Duration::from_millis(5), move || held.recv()));
}

#[test]
fn they_cancel_in_any_order() {
    on_a_small_stack(|| {
        let semaphore = Semaphore::new(0);
        let orders: [fn(&mut [_]); 3] =
            [|_| (), <[_]>::reverse, |waiters| fastrand::Rng::with_seed(1).shuffle(waiters)];
        for reorder in orders {
            let mut waiters = queue_all(|| semaphore.acquire());
            reorder(&mut waiters);
            drop(waiters);
            assert_eq!(semaphore.queue_len(), 0);
        }
    });
}

#[test]
fn they_drain_at_once_or_one_by_one() {
    on_a_small_stack(|| {
        for permits in [WAITERS, 1] {
            let semaphore = Semaphore::new(0);
            let mut waiters = queue_all(|| semaphore.acquire());
            semaphore.add_permits(permits);
            assert!(waiters.iter_mut().all(is_ready));
            assert_eq!(semaphore.available_permits(), permits);
        }
    });
}

#[test]
fn they_are_notified_from_the_back() {
    on_a_small_stack(|| {
        let condition = Condition::new();
        let mut listeners = queue_all(|| condition.listen());
        for listener in listeners.iter_mut().rev() {
            condition.notify_last();
            assert!(is_ready(listener));
        }
    });
}
