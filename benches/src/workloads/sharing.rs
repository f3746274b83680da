//! Tasks on tokio that share a log, a fetch or some accounts. Figures are for each wait.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Instant,
};

use tokio::task::yield_now;

use super::{
    executor::{Executor, Tokio, join_all},
    nanos_each,
};
use crate::contestants::{Flights, KeyLocks, Watermark};

const WAITS: u64 = 200_000;

/// Runs `tasks` tasks, which share `WAITS` calls of `step` between them.
fn time_tasks<S: Send + Sync + 'static, F: Future<Output = ()> + Send + 'static>(
    tasks: u64,
    shared: &Arc<S>,
    step: fn(Arc<S>) -> F,
) -> f64 {
    let task = |shared: Arc<S>| async move {
        for _ in 0..WAITS / tasks {
            step(Arc::clone(&shared)).await;
        }
    };
    let start = Instant::now();
    join_all((0..tasks).map(|_| Tokio::spawn(task(Arc::clone(shared)))).collect());
    nanos_each(start, WAITS)
}

struct Log<W> {
    appended: AtomicU64,
    durable: W,
}

/// Each task appends an entry and waits until it is durable. A flush covers at most `batch` entries.
pub fn group_commit<W: Watermark>(tasks: u64, batch: u64) -> f64 {
    let log = Arc::new(Log { appended: AtomicU64::new(0), durable: W::new() });
    let flushed = Arc::clone(&log);
    let flusher = Tokio::spawn(async move {
        let mut durable = 0;
        while durable < WAITS {
            yield_now().await;
            let next = flushed.appended.load(Relaxed).min(durable + batch);
            if next > durable {
                durable = next;
                flushed.durable.advance_to(durable);
            }
        }
    });
    let nanos = time_tasks(tasks, &log, |log| async move {
        let entry = log.appended.fetch_add(1, Relaxed) + 1;
        log.durable.wait_for(entry).await;
    });
    join_all(vec![flusher]);
    nanos
}

/// All tasks ask for one key, whose fetch waits `STEPS` times.
pub fn shared_fetch<F: Flights, const STEPS: u64>(tasks: u64) -> f64 {
    time_tasks(tasks, &Arc::new(F::new()), |flights| async move {
        let fetch = async || {
            for _ in 0..STEPS {
                yield_now().await;
            }
            STEPS
        };
        assert_eq!(flights.run(7, fetch).await, STEPS);
    })
}

const ACCOUNTS: u64 = 100;

/// Each task holds one of a hundred keys across a yield.
pub fn one_key<L: KeyLocks>(tasks: u64) -> f64 {
    time_tasks(tasks, &Arc::new(L::new()), |locks| async move {
        let _held = locks.lock(fastrand::u64(..ACCOUNTS)).await;
        yield_now().await;
    })
}

/// The same for two keys.
pub fn two_keys<L: KeyLocks>(tasks: u64) -> f64 {
    time_tasks(tasks, &Arc::new(L::new()), |locks| async move {
        let _held = locks.lock_both([(); 2].map(|()| fastrand::u64(..ACCOUNTS))).await;
        yield_now().await;
    })
}
