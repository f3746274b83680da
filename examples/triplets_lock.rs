//! A lock that three may hold at once, shared by twenty tasks on tokio.

#![forbid(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use aqs::{Checker, Policy, Refusal, Request, Synchronizer, Verdict};

const HOLDERS: u64 = 3;
const TASKS: usize = 20;

/// The state counts the holders.
struct Triplets;

impl Policy for Triplets {
    fn try_acquire(&self, holders: u64, _: Request) -> Verdict {
        if holders < HOLDERS { Verdict::grant(holders + 1) } else { Verdict::wait() }
    }

    fn release(&self, holders: u64, _: Request) -> u64 {
        holders - 1
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

#[tokio::main]
pub(crate) async fn main() {
    let report = Checker::new(Triplets, 0)
        .request(Request::Shared(1))
        .max_tasks(TASKS)
        .invariant("three at most", |now| now.holders.len() as u64 <= HOLDERS)
        .run()
        .unwrap();
    println!("the policy has {report}");

    let lock = Arc::new(Synchronizer::new(Triplets, 0));
    let three = [(); 3].map(|()| lock.try_acquire_shared(1).expect("there is room for three"));
    assert_eq!(lock.try_acquire_shared(1).unwrap_err(), Refusal::WouldWait);
    drop(three);

    let inside = Arc::new(AtomicU64::new(0));
    let tasks = (0..TASKS).map(|_| tokio::spawn(work(Arc::clone(&lock), Arc::clone(&inside))));
    let crowds = futures::future::try_join_all(tasks).await.expect("no task panics");
    let peak = crowds.into_iter().max().expect("there are tasks");

    assert!(peak <= HOLDERS, "{peak} tasks held the lock at once");
    assert_eq!(lock.state(), 0, "every hold is released");
    println!("{TASKS} tasks took the lock, at most {peak} at a time");
}

/// Holds the lock for a while, and returns how many held it on entry, this task included.
async fn work(lock: Arc<Synchronizer<Triplets>>, inside: Arc<AtomicU64>) -> u64 {
    let _hold = lock.acquire_shared(1).await.expect("the policy never rejects");
    let crowd = inside.fetch_add(1, Relaxed) + 1;
    tokio::time::sleep(Duration::from_millis(10)).await;
    inside.fetch_sub(1, Relaxed);
    crowd
}
