//! The same behaviour on every runtime, and on none.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use aqs::{Mutex, Semaphore};
use futures::future::{BoxFuture, FutureExt, join_all};
use smol::future::yield_now;

use crate::common::{FAIRNESSES, bounded, scaled};

type Job = BoxFuture<'static, ()>;

#[derive(Clone, Copy)]
enum Runtime {
    TokioCurrentThread,
    TokioMultiThread,
    AsyncStd,
    Smol,
}

impl Runtime {
    const ALL: [Self; 4] =
        [Self::TokioCurrentThread, Self::TokioMultiThread, Self::AsyncStd, Self::Smol];

    /// Runs each job as a task of its own. tokio gets a time driver only where one is needed.
    fn run(self, jobs: Vec<Job>) {
        let jobs = jobs.into_iter();
        let mut tokio = match self {
            Self::TokioCurrentThread => tokio::runtime::Builder::new_current_thread(),
            Self::TokioMultiThread => tokio::runtime::Builder::new_multi_thread(),
            Self::AsyncStd => {
                return drop(async_std::task::block_on(join_all(jobs.map(async_std::task::spawn))));
            }
            Self::Smol => return drop(smol::block_on(join_all(jobs.map(smol::spawn)))),
        };
        if cfg!(feature = "tokio-time") {
            tokio.enable_time();
        }
        let ended =
            tokio.build().unwrap().block_on(async { join_all(jobs.map(tokio::spawn)).await });
        ended.into_iter().for_each(Result::unwrap);
    }
}

/// How a job waits: by `.await`, or by `.block()` on a thread of its own.
#[derive(Clone, Copy)]
enum Host {
    Tasks(Runtime),
    Threads,
}

macro_rules! wait {
    ($host:expr, $wait:expr) => {
        match $host {
            Host::Tasks(_) => $wait.await,
            Host::Threads => $wait.block(),
        }
    };
}

impl Host {
    fn all() -> impl Iterator<Item = Self> {
        Runtime::ALL.into_iter().map(Self::Tasks).chain([Self::Threads])
    }

    fn run<F: Future<Output = ()> + Send + 'static>(self, count: usize, job: impl Fn() -> F) {
        let jobs: Vec<Job> = (0..count).map(|_| job().boxed()).collect();
        bounded(move || match self {
            Self::Tasks(runtime) => runtime.run(jobs),
            Self::Threads => {
                let threads: Vec<_> = jobs
                    .into_iter()
                    .map(|job| thread::spawn(|| futures::executor::block_on(job)))
                    .collect();
                threads.into_iter().for_each(|thread| thread.join().unwrap());
            }
        });
    }
}

const JOBS: usize = 8;
const ROUNDS: usize = scaled(200, 3);

/// Loses counts unless the lock excludes across the yield.
fn count_on(host: Host, mutex: &Arc<Mutex<usize>>) {
    host.run(JOBS, || {
        let mutex = Arc::clone(mutex);
        async move {
            for _ in 0..ROUNDS {
                let mut count = wait!(host, mutex.lock());
                let seen = *count;
                yield_now().await;
                *count = seen + 1;
            }
        }
    });
}

#[test]
#[cfg_attr(miri, ignore = "the runtimes poll the operating system")]
fn a_mutex_excludes() {
    for (host, fairness) in Host::all().flat_map(|host| FAIRNESSES.map(|fairness| (host, fairness)))
    {
        let mutex = Arc::new(Mutex::with_fairness(0, fairness));
        count_on(host, &mutex);
        assert_eq!(*mutex.try_lock().unwrap(), JOBS * ROUNDS);
    }
}

#[test]
#[cfg_attr(miri, ignore = "the runtimes poll the operating system")]
fn one_mutex_serves_them_all_at_once() {
    let mutex = &Arc::new(Mutex::new(0));
    thread::scope(|scope| {
        Host::all().for_each(|host| drop(scope.spawn(move || count_on(host, mutex))))
    });
    assert_eq!(*mutex.blocking_lock(), Host::all().count() * JOBS * ROUNDS);
}

#[test]
#[cfg_attr(miri, ignore = "the runtimes poll the operating system")]
fn a_semaphore_limits() {
    for host in Host::all() {
        let shared = Arc::new((Semaphore::new(3), AtomicUsize::new(0)));
        host.run(JOBS, || {
            let shared = Arc::clone(&shared);
            async move {
                let (semaphore, in_use) = &*shared;
                for wanted in (1..=3).cycle().take(ROUNDS) {
                    let _permits = wait!(host, semaphore.acquire_many(wanted as u32)).unwrap();
                    assert!(in_use.fetch_add(wanted, SeqCst) + wanted <= 3);
                    yield_now().await;
                    in_use.fetch_sub(wanted, SeqCst);
                }
            }
        });
        assert_eq!(shared.0.available_permits(), 3);
    }
}

#[test]
#[cfg_attr(miri, ignore = "the runtimes poll the operating system")]
fn a_timeout_fires_and_the_last_to_see_it_closes_for_the_rest() {
    const LIMIT: Duration = Duration::from_millis(10);
    for host in Host::all() {
        let shared = Arc::new((Semaphore::new(0), AtomicUsize::new(0)));
        host.run(JOBS, || {
            let shared = Arc::clone(&shared);
            async move {
                let (semaphore, timed_out) = &*shared;
                let start = Instant::now();
                assert!(wait!(host, semaphore.acquire().timeout(LIMIT)).is_err());
                assert!(start.elapsed() >= LIMIT);
                if timed_out.fetch_add(1, SeqCst) + 1 == JOBS {
                    semaphore.close();
                }
                assert!(wait!(host, semaphore.acquire()).is_err());
            }
        });
    }
}

#[tokio::test(start_paused = true)]
async fn a_runtimes_own_sleep_can_be_the_signal() {
    let (mutex, hour) = (Mutex::new(()), Duration::from_secs(3600));
    let _held = mutex.lock().await;
    let start = tokio::time::Instant::now();
    assert!(mutex.lock().until(tokio::time::sleep(hour)).await.is_err());
    assert_eq!(start.elapsed(), hour);
}
