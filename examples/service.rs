//! A service under load: a semaphore limits how many requests run, a timeout sheds the rest, and
//! some clients hang up while they wait. Nothing is lost or counted twice.
//!
//! Run it with `cargo run --release --example service`.

#![forbid(unsafe_code)]

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use aqs::{AcquireError, Mutex, Policy, Request, Semaphore, Synchronizer, Verdict, WaitError};
use tokio::task::JoinSet;

const WORKERS: u64 = 8;
const REQUESTS_PER_WORKER: u64 = 1_000;
const PERMITS: usize = 32;
const PATIENCE: Duration = Duration::from_millis(300);

/// A starting gate. The state counts the workers that are not ready, and all pass at zero.
struct Gate;

impl Policy for Gate {
    fn try_acquire(&self, not_ready: u64, _: Request) -> Verdict {
        if not_ready == 0 { Verdict::grant(0) } else { Verdict::wait() }
    }

    fn release(&self, not_ready: u64, _: Request) -> u64 {
        not_ready
    }
}

struct Service {
    gate: Synchronizer<Gate>,
    running: Semaphore,
    orders_by_customer: Mutex<BTreeMap<u64, u64>>,
}

impl Service {
    async fn handle(self: Arc<Self>, customer: u64) -> Result<(), WaitError<AcquireError>> {
        let _permit = self.running.acquire().timeout(PATIENCE).await?;
        tokio::time::sleep(Duration::from_millis(1)).await; // A call to a database, say.
        *self.orders_by_customer.lock().await.entry(customer).or_default() += 1;
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Served,
    TimedOut,
    Cancelled,
}

/// Sends all of its requests at once, and hangs up on every tenth a little later.
async fn worker(service: Arc<Service>) -> Vec<Outcome> {
    service.gate.update(|not_ready| not_ready.checked_sub(1)).expect("each worker is counted");
    drop(service.gate.acquire_shared(1).await);

    let request = |number| tokio::spawn(Arc::clone(&service).handle(number % 100));
    let requests: Vec<_> = (0..REQUESTS_PER_WORKER).map(request).collect();
    tokio::time::sleep(Duration::from_millis(20)).await;
    requests.iter().step_by(10).for_each(|request| request.abort());

    let mut outcomes = Vec::new();
    for request in requests {
        outcomes.push(match request.await {
            Ok(Ok(())) => Outcome::Served,
            Ok(Err(WaitError::TimedOut(()))) => Outcome::TimedOut,
            Ok(Err(error)) => panic!("nothing closes the semaphore, yet: {error}"),
            Err(error) if error.is_cancelled() => Outcome::Cancelled,
            Err(error) => panic!("a request failed: {error}"),
        });
    }
    outcomes
}

#[tokio::main]
pub(crate) async fn main() {
    let service = Arc::new(Service {
        gate: Synchronizer::new(Gate, WORKERS),
        running: Semaphore::new(PERMITS),
        orders_by_customer: Mutex::default(),
    });

    let start = Instant::now();
    let workers: JoinSet<_> = (0..WORKERS).map(|_| worker(Arc::clone(&service))).collect();
    let outcomes = workers.join_all().await.concat();
    let count = |wanted| outcomes.iter().filter(|&&outcome| outcome == wanted).count();

    println!("{} requests in {:.0?}", outcomes.len(), start.elapsed());
    println!("served     {}", count(Outcome::Served));
    println!("timed out  {}", count(Outcome::TimedOut));
    println!("cancelled  {}", count(Outcome::Cancelled));

    let orders: u64 = service.orders_by_customer.lock().await.values().sum();
    assert_eq!(orders, count(Outcome::Served) as u64, "each served request is recorded once");
    assert_eq!(service.running.available_permits(), PERMITS, "every permit came back");
    println!("all {PERMITS} permits came back");
}
