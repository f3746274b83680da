use aqs::Mutex;

use crate::common::{FAIRNESSES, queue};

#[test]
fn a_dropped_waiter_leaves_the_others_in_order() {
    for (fairness, dropped) in FAIRNESSES.into_iter().flat_map(|f| [(f, 0), (f, 1), (f, 2)]) {
        let mutex = Mutex::with_fairness((), fairness);
        let held = mutex.try_lock().unwrap();
        let mut waiters: Vec<_> = (0..3).map(|_| queue(mutex.lock())).collect();
        waiters.remove(dropped);
        drop(held);
        let guard = waiters[0].woken();
        waiters[1].assert_waits();
        drop(guard);
        drop(waiters[1].woken());
        assert!(mutex.try_lock().is_ok());
    }
}
