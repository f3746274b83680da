//! Random mixes of attentive and careless waiters, on tokio's paused clock. Those who answer must
//! get through in good time, and without being woken over and over.

use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use aqs::{Fairness, Semaphore, SemaphoreAcquire};
use fastrand::Rng;
use futures::future::poll_fn;
use tokio::time::{Instant, sleep, timeout};

use crate::timing::{LEASE, paused};

const PERMITS: u32 = 3;
/// How often a careless waiter comes back, and so the most that its lease can double.
const RETURNS: u32 = 2;
/// Ten leases, and the longest time allowed to a careless waiter.
const FEW_LEASES: Duration = LEASE.saturating_mul(10 + (1 << RETURNS));

struct Scene {
    permits: Semaphore,
    /// Whether waiters ask for different numbers of permits.
    is_mixed: bool,
    /// When permits last changed hands, or a waiter left or stopped answering.
    last_move: Mutex<Instant>,
}

/// Up to a thousand leases, and as often below one as above a hundred.
fn pause(rng: &mut Rng) -> Duration {
    let longest = 10_u64.pow(rng.u32(1..=4));
    Duration::from_millis(rng.u64(..longest))
}

impl Scene {
    fn acquire(&self, rng: &mut Rng) -> SemaphoreAcquire<'_> {
        self.permits.acquire_many(if self.is_mixed { rng.u32(1..=PERMITS) } else { 2 })
    }

    fn note_move(&self) -> Instant {
        std::mem::replace(&mut self.last_move.lock().unwrap(), Instant::now())
    }

    async fn attentive(self: Arc<Self>, mut rng: Rng) {
        sleep(pause(&mut rng)).await;
        let (arrived, mut polls) = (Instant::now(), 0);
        let mut wait = pin!(self.acquire(&mut rng));
        let counted = poll_fn(|cx| {
            polls += 1;
            assert!(polls < 200, "woken over and over");
            wait.as_mut().poll(cx)
        });
        let _held = counted.await;

        let stalled_from = self.note_move().max(arrived);
        let (waited, stall) = (stalled_from - arrived, stalled_from.elapsed());
        // Only a recheck shows that a blocked first waiter has stopped answering, and those grow rare.
        let until_rechecked = if self.is_mixed { waited + waited / 10 } else { Duration::ZERO };
        assert!(stall <= until_rechecked + FEW_LEASES, "{stall:?} after {waited:?}");
        sleep(pause(&mut rng)).await;
        self.note_move();
    }

    /// Answers, but may not stay for long.
    async fn impatient(self: Arc<Self>, mut rng: Rng) {
        sleep(pause(&mut rng)).await;
        let wait = self.acquire(&mut rng);
        drop(timeout(pause(&mut rng), wait).await);
        self.note_move();
    }

    /// Answers for a while and then not, a few times over. It ends neglected, unless it is served.
    async fn careless(self: Arc<Self>, mut rng: Rng) {
        let mut wait = pin!(self.acquire(&mut rng));
        for _ in 0..=rng.u32(..=RETURNS) {
            sleep(pause(&mut rng)).await;
            let is_served = timeout(pause(&mut rng), &mut wait).await.is_ok();
            self.note_move();
            if is_served {
                return;
            }
        }
        std::future::pending().await
    }
}

#[test]
fn those_who_answer_get_through_whatever_the_others_do() {
    let seeds = std::env::var("LEASE_SEEDS").map_or(5000, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        paused(async move || {
            let mut rng = Rng::with_seed(seed);
            let permits = Semaphore::with_fairness(PERMITS as usize, Fairness::Leased);
            let scene = Arc::new(Scene {
                permits,
                is_mixed: seed % 4 > 0,
                last_move: Mutex::new(Instant::now()),
            });
            for _ in 0..rng.u32(1..8) {
                tokio::spawn(Arc::clone(&scene).careless(rng.fork()));
            }
            for _ in 0..rng.u32(..3) {
                tokio::spawn(Arc::clone(&scene).impatient(rng.fork()));
            }
            let attentive: Vec<_> = (0..rng.u32(1..8))
                .map(|_| tokio::spawn(Arc::clone(&scene).attentive(rng.fork())))
                .collect();
            for task in attentive {
                assert!(task.await.is_ok(), "seed {seed}");
            }
        });
    }
}
