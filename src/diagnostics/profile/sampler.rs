//! The thread that takes the samples.

use core::hash::BuildHasher;
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;
use std::collections::HashMap;
use std::hash::RandomState;
use std::sync::{Arc, Mutex};

use super::rows::{Lines, Profile, Sums};
use super::sample;
use crate::diagnostics::thread::{self, StopOnDrop, StopSignal};
use crate::hooks::{COUNTS_PROCESSOR_TIME, Stamp, time_worked};
use crate::unwind::lock;

const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
/// The thread rests for at least this many times as long as it worked.
const REST: u32 = 20;

/// How many profilers share the one budget.
static RUNNING: AtomicU32 = AtomicU32::new(0);

/// Starts a thread that samples who waits for whom, and sums the time waited.
///
/// It counts waits for locks, semaphores, bulkheads, cells, rate limiters and policies of your own.
/// It leaves out waits that mean a task is idle, such as those for a notification or a barrier, or
/// for a semaphore that counts jobs. It also leaves out what you [`silence`](crate::diagnostics::silence).
///
/// The thread reads the records that the feature keeps anyway, so locks do no more work while it
/// runs. It samples up to 700 times a second, and less often when there are many waiters. All
/// profilers together use at most a twentieth of a core. The thread takes no signals.
///
/// # Panics
///
/// If the thread cannot be started.
#[track_caller]
pub fn profile() -> Profiler {
    let sums = Arc::<Mutex<Sums>>::default();
    let shared = Arc::clone(&sums);
    Profiler { sums, _thread: thread::start("aqs-profiler", move |signal| run(&shared, &signal)) }
}

/// The thread that [`profile`] started, which stops when this is dropped.
///
/// ```
/// # #[tokio::main] async fn main() {
/// let profiler = aqs::diagnostics::profile();
/// tokio::time::sleep(std::time::Duration::from_millis(50)).await;
/// println!("{}", profiler.so_far());
/// # }
/// ```
#[derive(Debug)]
#[must_use = "the profiler stops as soon as it is dropped"]
pub struct Profiler {
    sums: Arc<Mutex<Sums>>,
    _thread: StopOnDrop,
}

impl Profiler {
    /// All that it has seen since it started. It goes on sampling.
    pub fn so_far(&self) -> Profile {
        Profile::new(&lock(&self.sums))
    }
}

fn run(sums: &Mutex<Sums>, signal: &StopSignal) {
    RUNNING.fetch_add(1, Relaxed);
    let dice = RandomState::new();
    let mut sampled_at = Stamp::now();
    let mut worked = time_worked();
    let mut pause = SHORTEST_PAUSE;
    let mut previous = None;
    // Pauses of uneven length cannot fall into step with a program that runs on a timer.
    while signal.sleep(pause.mul_f64(1.0 + f64::from(dice.hash_one(worked) as u8) / 256.0)) {
        let now = Stamp::now();
        // Processor time takes in the cost of waking. Real time must leave out the sleep.
        let began = if COUNTS_PROCESSOR_TIME { worked } else { time_worked() };
        let latest = sample::take();
        lock(sums).add(now.since(sampled_at), [previous.as_ref().unwrap_or(&latest), &latest]);
        previous = Some(latest);
        sampled_at = now;
        worked = time_worked();
        pause = (worked.saturating_sub(began) * REST * RUNNING.load(Relaxed)).max(SHORTEST_PAUSE);
    }
    RUNNING.fetch_sub(1, Relaxed);
}

impl Sums {
    /// The samples at the two `ends` of an `interval` each stand for half of it. A crowd makes the
    /// next pause long, so going by the later sample alone would count too little of every burst.
    fn add(&mut self, interval: Duration, ends: [&HashMap<Lines, f64>; 2]) {
        self.samples += 1;
        self.duration += interval;
        for (&lines, waiters) in ends.into_iter().flatten() {
            *self.waited.entry(lines).or_default() += interval.mul_f64(waiters / 2.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use core::panic::Location;

    use super::*;
    use crate::hooks::{Kind, Origin, Site};

    #[test]
    fn bursts_are_counted_in_full_though_a_crowd_makes_the_pause_long() {
        let location = Location::caller();
        let primitive = Origin { kind: Kind::Mutex, site: Site(location), is_first_use: false };
        let lines = Lines { primitive, waiter: location, holder: None };
        // Each second begins with a burst, of 100 to 199 ms.
        let is_crowded = |millis: u64| millis % 1000 < 100 + millis / 1000;
        let sample = |millis| HashMap::from_iter(is_crowded(millis).then_some((lines, 1.0)));
        let mut sums = Sums::default();
        let mut now = 0;
        while now < 99_900 {
            let pause = if is_crowded(now) { 100 } else { 1 };
            sums.add(Duration::from_millis(pause), [&sample(now), &sample(now + pause)]);
            now += pause;
        }
        let truth = Duration::from_millis((100..200).sum());
        assert!(sums.waited[&lines].abs_diff(truth) < truth / 20, "{:?}", sums.waited[&lines]);
    }
}
