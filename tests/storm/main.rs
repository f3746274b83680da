//! Random use of many primitives at once, on more threads than cores.
//!
//! A storm is many short rounds. Any later cancel or release would heal a lost wake-up, but at the
//! end of a round none comes, and the test runs out of time. `STORM_OPERATIONS` sets the length.
//! With the feature `diagnostics`, it also fails if the watchdog takes any deadlock for certain.

#![cfg(not(aqs_loom))]

#[path = "../common/mod.rs"]
mod common;
mod planted_race;
#[path = "../diagnostics/watched.rs"]
mod watched;
mod world;

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use aqs::Fairness::{Barging, Fifo, Leased};
use common::{bounded, scaled};
use futures::executor::block_on;
use futures::future::join_all;
use watched::watched;
use world::{Manner, World};

const OPERATIONS_PER_WORKER: u64 = scaled(500, 20) as u64;
/// Workers that share a task look like a cycle for as long as one of them holds.
const LONGEST_HOLD: Duration = Duration::from_millis(scaled(500, 3_600_000) as u64);

/// Runs rounds until they have done enough, and checks all counts after each.
fn storm(round: impl Fn(&Arc<World>, u64) + Clone + Send + 'static) {
    let wanted = std::env::var("STORM_OPERATIONS").map_or(scaled(300_000, 100) as u64, |count| {
        count.parse().expect("STORM_OPERATIONS must be a whole number")
    });
    let (mut done, mut rounds) = (0, 0);
    watched(LONGEST_HOLD, || {
        while done < wanted {
            let round = round.clone();
            done += bounded(move || {
                let world = Arc::new(World::new([Fifo, Barging, Leased][rounds as usize % 3]));
                round(&world, rounds << 8);
                world.audit()
            });
            rounds += 1;
        }
    });
    println!("{done} operations in {rounds} rounds");
}

fn work(world: &Arc<World>, seed: u64, manner: Manner) -> impl Future<Output = ()> + use<> {
    Arc::clone(world).work(seed, OPERATIONS_PER_WORKER, manner)
}

/// Even seeds block their thread; odd ones share it between four tasks.
fn on_a_thread(world: &Arc<World>, seed: u64) -> thread::JoinHandle<()> {
    let (manner, tasks) = if seed % 2 == 0 { (Manner::Block, 1) } else { (Manner::Await, 4) };
    let workers = join_all((0..tasks).map(|task| work(world, seed + 16 * task, manner)));
    thread::spawn(|| drop(block_on(workers)))
}

#[test]
fn on_plain_threads() {
    storm(|world, seed| {
        let threads: Vec<_> = (0..8).map(|thread| on_a_thread(world, seed + thread)).collect();
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
}

#[test]
#[cfg_attr(miri, ignore = "the runtimes poll the operating system")]
fn on_every_runtime_with_aborts() {
    let tokio = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(4)
        .enable_time()
        .build()
        .unwrap();
    let handle = tokio.handle().clone();
    storm(move |world, seed| {
        let task = |index| work(world, seed + index, Manner::Await);
        let on_tokio: Vec<_> = (0..12).map(|index| handle.spawn(task(index))).collect();
        let on_smol = join_all((12..16).map(task).map(smol::spawn));
        let on_async_std = join_all((16..20).map(task).map(async_std::task::spawn));
        let blocking = [20, 22].map(|index| on_a_thread(world, seed + index));

        block_on(Arc::clone(world).work(seed + 24, OPERATIONS_PER_WORKER / 2, Manner::Block));
        on_tokio.iter().step_by(3).for_each(|task| task.abort());
        for ended in block_on(join_all(on_tokio)) {
            assert!(ended.map_or_else(|error| error.is_cancelled(), |()| true), "a task panicked");
        }
        block_on(futures::future::join(on_smol, on_async_std));
        blocking.into_iter().for_each(|thread| thread.join().unwrap());
    });
}
