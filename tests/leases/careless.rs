//! A `select!` loop that neglects one wait on every pass, beside tasks that are healthy or slow.

use std::sync::Arc;
use std::time::Duration;

use aqs::Fairness::Leased;
use aqs::Mutex;
use tokio::time::{Instant, sleep, timeout};

use crate::timing::{answering_after, paused, time_of};

const MILLISECOND: Duration = Duration::from_millis(1);
const MINUTE: Duration = Duration::from_secs(60);

fn lock_with_careless_loops(loops: u32) -> Arc<Mutex<()>> {
    let mutex = Arc::new(Mutex::with_fairness((), Leased));
    for mutex in (0..loops).map(|_| Arc::clone(&mutex)) {
        tokio::spawn(async move {
            let mut flush = Box::pin(mutex.lock());
            loop {
                tokio::select! {
                    biased;
                    held = &mut flush => {
                        drop(held);
                        flush.set(mutex.lock());
                    }
                    () = async {} => {
                        let _held = mutex.lock().await;
                        sleep(MILLISECOND).await;
                    }
                }
            }
        });
    }
    mutex
}

/// Holds the lock for a moment, and gives the time that it waited.
async fn healthy_turn(mutex: &Mutex<()>) -> Duration {
    let start = Instant::now();
    let _held = mutex.lock().await;
    let waited = start.elapsed();
    sleep(2 * MILLISECOND).await;
    waited
}

#[test]
fn each_loop_stalls_the_others_for_at_most_one_and_a_half_seconds() {
    for loops in [1, 3] {
        paused(async move || {
            let mutex = lock_with_careless_loops(loops);
            let end = Instant::now() + MINUTE;
            let mut longest = Duration::ZERO;
            while Instant::now() < end {
                longest = longest.max(healthy_turn(&mutex).await);
            }
            assert!(
                (1000 * MILLISECOND..loops * 1500 * MILLISECOND).contains(&longest),
                "{longest:?}"
            );
        });
    }
}

#[test]
fn a_task_that_is_up_to_a_second_late_is_served_beside_them() {
    for (loops, late, within) in [(1, 30, MINUTE / 4), (3, 30, MINUTE / 2), (3, 1000, 3 * MINUTE)] {
        paused(async move || {
            let mutex = lock_with_careless_loops(loops);
            let healthy = Arc::clone(&mutex);
            tokio::spawn(async move {
                loop {
                    healthy_turn(&healthy).await;
                }
            });
            sleep(101 * MILLISECOND).await;
            let slow = answering_after(late * MILLISECOND, mutex.lock());
            let waited = time_of(timeout(within, slow)).await;
            assert!(waited < within, "{late} ms late beside {loops} loops");
        });
    }
}
