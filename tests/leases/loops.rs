//! Loops whose body waits for what their jobs wait for, so that every pass neglects the jobs.

use std::sync::Arc;
use std::time::Duration;

use aqs::Fairness::Leased;
use aqs::{Mutex, Rate, RateLimiter, RwLock, Semaphore};
use fastrand::Rng;
use futures::StreamExt;
use futures::stream::{self, FuturesUnordered};
use tokio::time::{Instant, sleep};

use crate::timing::{LEASE, TEN_LEASES, paused, time_of};

const MILLISECOND: Duration = Duration::from_millis(1);

#[derive(Debug)]
enum Shared {
    Mutex(Mutex<()>),
    RwLock(RwLock<()>),
    Semaphore(Semaphore, u32),
    Limiter(Box<RateLimiter>),
}

impl Shared {
    const KINDS: u32 = 5;

    fn new(kind: u32) -> Self {
        match kind {
            0 => Self::Mutex(Mutex::with_fairness((), Leased)),
            1 => Self::RwLock(RwLock::with_fairness((), Leased)),
            2 => Self::Semaphore(Semaphore::with_fairness(1, Leased), 1),
            3 => Self::Semaphore(Semaphore::with_fairness(3, Leased), 3),
            _ => Self::Limiter(Box::new(RateLimiter::new(Rate::per_second(1000).with_burst(1)))),
        }
    }

    /// Takes all of it, so that no other job holds any of it when this one ends. No lease could
    /// free what a neglected job holds.
    async fn hold(&self, time: Duration) {
        async fn keep(_held: impl Sized, time: Duration) {
            if !time.is_zero() {
                sleep(time).await;
            }
        }

        match self {
            Self::Mutex(mutex) => keep(mutex.lock().await, time).await,
            Self::RwLock(lock) => keep(lock.write().await, time).await,
            Self::Semaphore(permits, all) => keep(permits.acquire_many(*all).await, time).await,
            Self::Limiter(limiter) => limiter.acquire().await.unwrap(),
        }
    }

    /// Takes as little as it can, which makes the queue mixed.
    async fn touch(&self) {
        match self {
            Self::RwLock(lock) => drop(lock.read().await),
            Self::Semaphore(permits, _) => drop(permits.acquire().await),
            _ => self.hold(Duration::ZERO).await,
        }
    }
}

#[derive(Clone, Copy, Debug)]
struct Loop {
    kind: u32,
    passes: u32,
    /// How many jobs are under way at once. With `None`, all are.
    width: Option<usize>,
    /// How long each job holds.
    hold: Duration,
    /// How many other tasks keep using the primitive.
    bystanders: u32,
}

impl Loop {
    fn assert_at_most_twenty_leases_a_pass(self) {
        paused(async move || {
            let shared = &Arc::new(Shared::new(self.kind));
            for shared in (0..self.bystanders).map(|_| Arc::clone(shared)) {
                tokio::spawn(async move {
                    loop {
                        shared.touch().await;
                        sleep(3 * MILLISECOND).await;
                    }
                });
            }
            let jobs = (0..self.passes).map(|_| shared.hold(self.hold));
            let mut jobs = match self.width {
                Some(width) => stream::iter(jobs).buffer_unordered(width).boxed_local(),
                None => jobs.collect::<FuturesUnordered<_>>().boxed_local(),
            };
            let start = Instant::now();
            while jobs.next().await.is_some() {
                shared.touch().await;
            }
            let mean = (start.elapsed() / self.passes).saturating_sub(self.hold);
            assert!(mean <= 20 * LEASE, "{mean:?} a pass in {self:?}");
        });
    }
}

#[test]
fn a_pass_takes_at_most_twenty_leases_at_any_width() {
    // The watch wakes 1, 32 and then 1,024 at each end, so the widths lie around those steps.
    let widths = [2, 3, 5, 20, 33, 35, 70].map(Some).into_iter().chain([None]);
    let mutexes = widths.map(|width| (0, width));
    for (kind, width) in mutexes.chain((1..Shared::KINDS).map(|kind| (kind, Some(40)))) {
        let plain = Loop { kind, passes: 200, width, hold: MILLISECOND, bystanders: 0 };
        plain.assert_at_most_twenty_leases_a_pass();
    }
}

/// So many are set aside in five batches, of which only one may count as a miss for a job.
#[test]
fn a_pass_over_thousands_of_jobs_takes_at_most_ten_leases() {
    paused(async || {
        let (shared, passes) = (Shared::new(0), 50);
        let mut jobs: FuturesUnordered<_> = (0..2500).map(|_| shared.hold(MILLISECOND)).collect();
        for pass in 0..passes {
            jobs.next().await;
            let stall = time_of(shared.touch()).await;
            assert!(stall <= TEN_LEASES, "{stall:?} in pass {pass}");
        }
    });
}

#[test]
fn a_pass_of_a_random_loop_takes_at_most_twenty_leases() {
    let seeds = std::env::var("LOOP_SEEDS").map_or(20, |seeds| seeds.parse().unwrap());
    for mut rng in (0..seeds).map(Rng::with_seed) {
        let widest = 1 << rng.u32(2..=6);
        let random = Loop {
            kind: rng.u32(..Shared::KINDS),
            passes: rng.u32(200..300),
            width: (rng.u32(..16) > 0).then(|| rng.usize(2..=widest)),
            hold: MILLISECOND * rng.choice([1, 1, 4, 12, 60]).unwrap(),
            bystanders: rng.choice([0, 0, 1, 3]).unwrap(),
        };
        random.assert_at_most_twenty_leases_a_pass();
    }
}
