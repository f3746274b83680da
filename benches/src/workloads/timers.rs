//! Timed waits on two threads, each with a lock of its own. The slower thread counts.

use std::{
    pin::pin,
    sync::Barrier,
    thread,
    time::{Duration, Instant},
};

use tokio::runtime::Builder;

use super::{nanos_each, one_task::timed_hand_over};
use crate::contestants::Mutex;

/// The threads share one runtime, as a server's do, and so meet in its timer and nowhere else.
pub fn in_one_runtime<M: Mutex>() -> f64 {
    const WAITS: u64 = 100_000;
    const LIMIT: Duration = Duration::from_secs(10);
    let mut builder = Builder::new_multi_thread();
    let runtime = builder.worker_threads(1).enable_time().build().expect("tokio starts");
    on_two_threads(|| {
        runtime.block_on(async {
            let mutex = M::new();
            let mut guard = mutex.lock().await;
            let start = Instant::now();
            for _ in 0..WAITS {
                let mut next = pin!(mutex.lock_within(LIMIT));
                assert!(futures::poll!(next.as_mut()).is_pending(), "the lock has two holders");
                drop(guard);
                guard = next.await.expect("the lock was released in time");
                *guard += 1;
            }
            assert_eq!(*guard, WAITS);
            nanos_each(start, WAITS)
        })
    })
}

/// Each thread has its own runtime, so only a timer that serves the whole process is shared.
pub fn in_two_runtimes<M: Mutex>() -> f64 {
    on_two_threads(timed_hand_over::<M>)
}

fn on_two_threads(work: impl Fn() -> f64 + Sync) -> f64 {
    let start = Barrier::new(2);
    let run = || {
        start.wait();
        work()
    };
    thread::scope(|scope| {
        let [first, second] = [scope.spawn(run), scope.spawn(run)]
            .map(|thread| thread.join().expect("the thread passes its checks"));
        first.max(second)
    })
}
