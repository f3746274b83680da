//! Requests as a service makes them: each locks briefly, and then works with no lock held.

use std::{
    ops::RangeInclusive,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc,
    },
    time::{Duration, Instant},
};

use smol::future::yield_now;

use super::{
    contended::contend,
    executor::{Executor, Tokio, join_all},
    gate::{Gate, Locking},
    nanos_each,
    polling::expect_ready,
};
use crate::contestants::{KeyLocks, RwLock, WriteSide};

const REQUESTS: u64 = 20_000;

/// How long a request works, in nanoseconds.
pub type Work = RangeInclusive<u64>;

pub const SHORT: Work = 2_000..=2_000;
pub const BRIEF: Work = 500..=4_000;
pub const VARIED: Work = 2_000..=20_000;

fn compute(work: Work) {
    let end = Instant::now() + Duration::from_nanos(fastrand::u64(work));
    while Instant::now() < end {}
}

pub fn serve<E: Executor, G: Gate>(tasks: u64, work: Work) -> f64 {
    let uses = REQUESTS / tasks;
    let task = |gate: Arc<G>| {
        let work = work.clone();
        async move {
            for _ in 0..uses {
                G::work(&mut gate.enter().await);
                compute(work.clone());
            }
        }
    };
    contend::<E, G, _>(tasks, uses, task).0
}

/// As [`serve`], where nine requests in ten only read.
pub fn serve_mostly_reads<R: RwLock>(tasks: u64, work: Work) -> f64 {
    const REQUESTS_PER_WRITE: u64 = 10;
    let writes = REQUESTS / tasks / REQUESTS_PER_WRITE;
    let task = |gate: Arc<Locking<WriteSide<R>>>| {
        let work = work.clone();
        async move {
            let Locking(WriteSide(lock)) = &*gate;
            let own_write = fastrand::u64(..REQUESTS_PER_WRITE);
            for request in 0..writes * REQUESTS_PER_WRITE {
                if request % REQUESTS_PER_WRITE == own_write {
                    *lock.write().await += 1;
                } else {
                    drop(lock.read().await);
                }
                compute(work.clone());
            }
        }
    };
    contend::<Tokio, _, _>(tasks, writes, task).0 / REQUESTS_PER_WRITE as f64
}

/// As [`serve`], beside two tasks that work and yield, and never lock.
pub fn serve_beside_busy_tasks<G: Gate>(tasks: u64, work: Work) -> f64 {
    let is_over = Arc::new(AtomicBool::new(false));
    let busy = |is_over: Arc<AtomicBool>| async move {
        while !is_over.load(Relaxed) {
            compute(SHORT);
            yield_now().await;
        }
    };
    let others = (0..2).map(|_| Tokio::spawn(busy(Arc::clone(&is_over)))).collect();
    let nanos = serve::<Tokio, G>(tasks, work);
    is_over.store(true, Relaxed);
    join_all(others);
    nanos
}

/// As [`serve`], on locks by key. Nine requests in ten are for one key.
pub fn serve_hot_key<L: KeyLocks>(tasks: u64, work: Work) -> f64 {
    const HOT: u64 = 0;
    let locks = Arc::new(L::new());
    let (report_start, starts) = mpsc::channel();
    let task = |_| {
        let locks = Arc::clone(&locks);
        let work = work.clone();
        let report_start = report_start.clone();
        Tokio::spawn(async move {
            report_start.send(()).expect("the receiver outlives the tasks");
            drop(locks.lock(HOT).await);
            for _ in 0..REQUESTS / tasks {
                let key = if fastrand::u8(..10) > 0 { HOT } else { fastrand::u64(1..1_000) };
                drop(locks.lock(key).await);
                compute(work.clone());
            }
        })
    };
    // As in `contend`, the tasks start from a full queue.
    let shut = expect_ready(pin!(locks.lock(HOT)));
    let running = (0..tasks).map(task).collect();
    starts.iter().take(tasks as usize).for_each(drop);
    let start = Instant::now();
    drop(shut);
    join_all(running);
    nanos_each(start, REQUESTS)
}

/// As [`serve`]. Gives the median and the 99th percentile of a request's time, in microseconds.
pub fn request_times<G: Gate>(tasks: u64, work: Work) -> [f64; 2] {
    let uses = REQUESTS / tasks;
    let task = |gate: Arc<G>| {
        let work = work.clone();
        async move {
            let mut times = Vec::with_capacity(uses as usize);
            for _ in 0..uses {
                let start = Instant::now();
                G::work(&mut gate.enter().await);
                compute(work.clone());
                times.push(start.elapsed());
            }
            // The first request waited for the start.
            times.split_off(1)
        }
    };
    let mut times = contend::<Tokio, G, _>(tasks, uses, task).1.concat();
    times.sort_unstable();
    [50, 99].map(|percent| times[times.len() * percent / 100].as_secs_f64() * 1e6)
}
