//! A sorted linked list with a lock on each link. A task takes the next lock before it lets go of
//! the last, so tasks work on different parts at once, and none can pass another.
//!
//! The holds overlap instead of nesting, which takes guards that own their lock.

#![forbid(unsafe_code)]

use std::sync::Arc;

use aqs::{Mutex, OwnedMutexGuard};
use futures::future::join_all;

type Link = Arc<Mutex<Option<Node>>>;

struct Node {
    key: u32,
    next: Link,
}

#[derive(Clone, Default)]
struct SortedSet {
    head: Link,
}

impl SortedSet {
    /// Locks the link to the first node for which `stop` is true, or else the link at the end.
    async fn walk(&self, mut stop: impl FnMut(u32) -> bool) -> OwnedMutexGuard<Option<Node>> {
        let mut link = Arc::clone(&self.head).lock_owned().await;
        while let Some(node) = link.as_ref().filter(|node| !stop(node.key)) {
            // The assignment drops the old guard only when the new one is in hand.
            link = Arc::clone(&node.next).lock_owned().await;
        }
        link
    }

    async fn insert(&self, key: u32) -> bool {
        let mut link = self.walk(|found| found >= key).await;
        let is_new = link.as_ref().is_none_or(|node| node.key != key);
        if is_new {
            *link = Some(Node { key, next: Arc::new(Mutex::new(link.take())) });
        }
        is_new
    }

    async fn remove(&self, key: u32) -> bool {
        let mut link = self.walk(|found| found >= key).await;
        let Some(node) = link.as_ref().filter(|node| node.key == key) else { return false };
        // Waits for whoever is just ahead. Nobody else can be on the way to that link.
        let rest = node.next.lock().await.take();
        *link = rest;
        true
    }

    async fn keys(&self) -> Vec<u32> {
        let mut keys = Vec::new();
        let collect = |key| {
            keys.push(key);
            false
        };
        drop(self.walk(collect).await);
        keys
    }
}

#[tokio::main]
pub(crate) async fn main() {
    const TASKS: u32 = 5;
    const KEYS: u32 = 300;

    // Each task's keys lie between those of the others.
    let set = SortedSet::default();
    let tasks = (0..TASKS).map(|task| {
        let (set, own) = (set.clone(), (task..KEYS).step_by(TASKS as usize));
        tokio::spawn(async move {
            for key in own.clone() {
                assert!(set.insert(key).await && !set.insert(key).await);
            }
            for key in own.filter(|key| key % 2 == 1) {
                assert!(set.remove(key).await && !set.remove(key).await);
            }
        })
    });
    join_all(tasks).await.into_iter().for_each(|task| task.expect("no task fails"));

    let keys = set.keys().await;
    assert!(keys.iter().copied().eq((0..KEYS).step_by(2)), "exactly the even keys are left");
    println!("{TASKS} tasks left {} keys, in order", keys.len());
}
