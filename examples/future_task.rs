//! Java's `FutureTask` on async-std: a job that runs once, can be cancelled, and whose result many
//! await.

#![forbid(unsafe_code)]

use std::future;
use std::pin::pin;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use aqs::{Fallible, Policy, Rejection, Request, Synchronizer, Verdict, Wait};
use async_std::task;
use futures::FutureExt;
use futures::future::{BoxFuture, Either, join_all, select};

const PENDING: u64 = 0;
const DONE: u64 = 1;
const CANCELLED: u64 = 2;

/// A latch with two ways to open.
struct Outcome;

impl Policy for Outcome {
    fn try_acquire(&self, state: u64, _: Request) -> Verdict {
        match state {
            PENDING => Verdict::wait(),
            DONE => Verdict::grant(state),
            _ => Verdict::reject(Rejection::Closed),
        }
    }

    fn release(&self, state: u64, _: Request) -> u64 {
        state
    }
}

#[derive(Debug, PartialEq, Eq)]
struct Cancelled;

struct FutureTask<T> {
    outcome: Synchronizer<Outcome>,
    job: Mutex<Option<BoxFuture<'static, T>>>,
    value: OnceLock<T>,
}

impl<T> FutureTask<T> {
    fn new(job: impl Future<Output = T> + Send + 'static) -> Self {
        Self {
            outcome: Synchronizer::new(Outcome, PENDING),
            job: Mutex::new(Some(job.boxed())),
            value: OnceLock::new(),
        }
    }

    /// Runs the job, unless another call has taken it. If this is dropped halfway or the job
    /// panics, the task is cancelled.
    async fn run(&self) {
        let Some(job) = self.job.lock().expect("taking the job cannot panic").take() else {
            return;
        };
        let _unless_done = CancelOnDrop(self);
        // `select` polls the left first, so a job that is cancelled already never starts.
        if let Either::Right((value, _)) = select(pin!(self.get()), job).await {
            self.value.get_or_init(|| value);
            self.end(DONE);
        }
    }

    /// Stops the job at its next `await`. Returns false if the task had ended already.
    fn cancel(&self) -> bool {
        self.end(CANCELLED)
    }

    /// Waits for the task to end.
    fn get(&self) -> Fallible<impl Wait<Output = Result<&T, Cancelled>, Kept = ()>> {
        let value = self.outcome.acquire_shared(1).map_output(|ended| match ended {
            Ok(_) => Ok(self.value.get().expect("the value is stored before the task is done")),
            Err(_) => Err(Cancelled),
        });
        value.fallible()
    }

    /// The first outcome stands.
    fn end(&self, outcome: u64) -> bool {
        self.outcome.update(|state| (state == PENDING).then_some(outcome)).is_ok()
    }
}

struct CancelOnDrop<'a, T>(&'a FutureTask<T>);

impl<T> Drop for CancelOnDrop<'_, T> {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

async fn runs_once_for_many() {
    static RUNS: AtomicU32 = AtomicU32::new(0);
    let answer = Arc::new(FutureTask::new(async {
        RUNS.fetch_add(1, Relaxed);
        task::sleep(Duration::from_millis(10)).await;
        42
    }));
    assert!(answer.get().timeout(Duration::from_millis(1)).await.is_err(), "nobody has run it");

    let callers = (0..8).map(|_| Arc::clone(&answer)).map(|answer| {
        task::spawn(async move {
            answer.run().await;
            answer.get().await.copied()
        })
    });
    assert!(join_all(callers).await.iter().all(|result| *result == Ok(42)));
    assert_eq!(RUNS.load(Relaxed), 1);
    assert!(!answer.cancel());
    assert_eq!(answer.get().await, Ok(&42));
    println!("eight callers shared one run");
}

async fn is_cancelled() {
    let unstarted = FutureTask::<()>::new(async { panic!("a cancelled job must not start") });
    assert!(unstarted.cancel());
    unstarted.run().await;
    assert_eq!(unstarted.get().await, Err(Cancelled));

    let running = FutureTask::<()>::new(future::pending());
    let ended = futures::join!(running.run(), running.get(), async { running.cancel() });
    assert_eq!(ended, ((), Err(Cancelled), true));

    let abandoned = FutureTask::<()>::new(future::pending());
    assert_eq!(abandoned.run().now_or_never(), None);
    assert_eq!(abandoned.get().await, Err(Cancelled));
    println!("jobs were cancelled before running, while running, and by losing their runner");
}

pub(crate) fn main() {
    task::block_on(async {
        runs_once_for_many().await;
        is_cancelled().await;
    });
}
