//! Workloads in which 64 tasks share one primitive on a multi-threaded executor.

use std::{
    pin::pin,
    sync::{Arc, mpsc},
    time::Instant,
};

use smol::future::yield_now;

use super::{
    executor::{Executor, join_all},
    gate::{Gate, Locking},
    nanos_each,
    polling::expect_ready,
};
use crate::contestants::{RwLock, WriteSide};

const TASKS: u64 = 64;

/// Runs `count` tasks that each use a new gate `uses` times. Gives nanoseconds per use, and
/// what the tasks returned.
pub(super) fn contend<E: Executor, G: Gate, F>(
    count: u64,
    uses: u64,
    task: impl Fn(Arc<G>) -> F,
) -> (f64, Vec<F::Output>)
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    let gate = Arc::new(G::new());
    let (report_start, starts) = mpsc::channel();
    let tasks: Vec<_> =
        (0..count).map(|_| (task(Arc::clone(&gate)), report_start.clone())).collect();

    // Tasks start from a full queue. Otherwise each could end before the next began, and the
    // figure would tell of luck in scheduling and not of contention.
    let shut = G::EXCLUSIVE.then(|| expect_ready(pin!(gate.enter())));
    let mut start = Instant::now();
    let spawn = |(task, report_start): (F, mpsc::Sender<()>)| {
        E::spawn(async move {
            report_start.send(()).expect("the receiver outlives the tasks");
            task.await
        })
    };
    let running = tasks.into_iter().map(spawn).collect();
    if let Some(hold) = shut {
        starts.iter().take(count as usize).for_each(drop);
        start = Instant::now();
        drop(hold);
    }
    let outputs = join_all(running);
    let nanos = nanos_each(start, count * uses);
    gate.verify(count * uses);
    (nanos, outputs)
}

/// Every holder yields to the executor before it releases.
///
/// The yield is a task waking itself, on every executor. tokio's own `yield_now` goes through its
/// worker's parking, which costs several times as much as any of the locks.
pub fn held_across_yield<E: Executor, G: Gate>() -> f64 {
    const USES: u64 = 3_000;
    let task = |gate: Arc<G>| async move {
        for _ in 0..USES {
            let mut hold = gate.enter().await;
            yield_now().await;
            G::work(&mut hold);
        }
    };
    contend::<E, G, _>(TASKS, USES, task).0
}

/// Every holder releases at once, and asks again.
pub fn released_at_once<E: Executor, G: Gate>() -> f64 {
    // Where nobody waits, it takes more uses to keep every thread busy for as long.
    let uses = if G::EXCLUSIVE { 5_000 } else { 25_000 };
    let task = |gate: Arc<G>| async move {
        for _ in 0..uses {
            G::work(&mut gate.enter().await);
        }
    };
    contend::<E, G, _>(TASKS, uses, task).0
}

/// Every task writes once and reads nine times, over and over, and releases at once.
pub fn one_write_in_ten<E: Executor, R: RwLock>() -> f64 {
    const WRITES: u64 = 500;
    const READS_PER_WRITE: u64 = 9;
    let task = |gate: Arc<Locking<WriteSide<R>>>| async move {
        let Locking(WriteSide(lock)) = &*gate;
        for _ in 0..WRITES {
            let written = {
                let mut guard = lock.write().await;
                *guard += 1;
                *guard
            };
            for _ in 0..READS_PER_WRITE {
                assert!(*lock.read().await >= written, "a reader missed a write");
            }
        }
    };
    contend::<E, _, _>(TASKS, WRITES, task).0 / (1 + READS_PER_WRITE) as f64
}

/// As [`released_at_once`], with a clock around each wait. Gives nanoseconds per operation, and
/// the median, 99.9th percentile and longest wait.
pub fn waiting_times<E: Executor, G: Gate>() -> [f64; 4] {
    const USES: u64 = 3_000;
    let (nanos, waits) = contend::<E, G, _>(TASKS, USES, |gate| {
        // Filled beforehand, so that no page is first touched while tasks wait.
        let mut waits = vec![u64::MAX; USES as usize];
        async move {
            for wait in &mut waits {
                let asked = Instant::now();
                let mut hold = gate.enter().await;
                *wait = asked.elapsed().as_nanos() as u64;
                G::work(&mut hold);
            }
            // The first wait was for the start.
            waits.swap_remove(0);
            waits
        }
    });
    let mut waits = waits.concat();
    waits.sort_unstable();
    let per_mille = |rank: usize| waits[(waits.len() - 1) * rank / 1_000] as f64;
    [nanos, per_mille(500), per_mille(999), per_mille(1_000)]
}
