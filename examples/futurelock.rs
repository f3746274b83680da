//! A futurelock: tokio's mutex stalls on a wait that is neither polled nor dropped, and a leased
//! one gets through.

use std::time::{Duration, Instant};

use aqs::Fairness;
use tokio::time::{sleep, timeout};

/// One branch of a `select!` waits for the lock through a borrow, so it lives on when the other
/// branch wins. That branch then wants the lock too, which has been handed to the first.
async fn futurelock<F: Future>(lock: impl Fn() -> F) {
    let held = lock().await;
    let mut first = Box::pin(lock());
    tokio::select! {
        _ = &mut first => unreachable!("the lock is held"),
        () = sleep(Duration::from_millis(1)) => {
            drop(held);
            drop(lock().await);
        }
    }
    // It has lost only its turn.
    first.await;
}

async fn gets_through<F: Future>(name: &str, patience: Duration, lock: impl Fn() -> F) -> bool {
    let start = Instant::now();
    let is_through = timeout(patience, futurelock(lock)).await.is_ok();
    let outcome = if is_through { "got through" } else { "timed out" };
    println!("{name}: {outcome} after {:.0?}", start.elapsed());
    is_through
}

#[tokio::main]
pub(crate) async fn main() {
    let theirs = tokio::sync::Mutex::new(());
    assert!(!gets_through("tokio", Duration::from_secs(1), || theirs.lock()).await);

    let ours = aqs::Mutex::with_fairness((), Fairness::Leased);
    assert!(gets_through("aqs, leased", Duration::from_secs(30), || ours.lock()).await);
}
