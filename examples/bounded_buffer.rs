//! Java's classic bounded buffer: one lock, and a condition for each reason to wait.

#![forbid(unsafe_code)]

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use aqs::{Condvar, Mutex};
use tokio::task::JoinSet;

struct Buffer<T> {
    items: Mutex<VecDeque<T>>,
    capacity: usize,
    not_full: Condvar,
    not_empty: Condvar,
}

impl<T> Buffer<T> {
    fn new(capacity: usize) -> Self {
        let (not_full, not_empty) = (Condvar::new(), Condvar::new());
        Self { items: Mutex::default(), capacity, not_full, not_empty }
    }

    async fn put(&self, item: T) {
        let items = self.items.lock().await;
        let mut items = self.not_full.wait_while(items, |items| items.len() == self.capacity).await;
        items.push_back(item);
        assert!(items.len() <= self.capacity);
        // One signal is enough: only takers wait on this condition, and a cancelled one passes it on.
        self.not_empty.signal(&items);
    }

    /// Gives `None` if the buffer stays empty for all of `patience`.
    async fn take(&self, patience: Duration) -> Option<T> {
        let filled = self.not_empty.wait_while(self.items.lock().await, |items| items.is_empty());
        let mut items = filled.timeout(patience).await.ok()?;
        self.not_full.signal(&items);
        items.pop_front()
    }
}

#[tokio::main]
pub(crate) async fn main() {
    const PAIRS: u32 = 4;
    const EACH: u32 = 250;

    let buffer = Arc::new(Buffer::new(3));
    let mut takers = JoinSet::new();
    for pair in 0..PAIRS {
        let (inlet, outlet) = (Arc::clone(&buffer), Arc::clone(&buffer));
        tokio::spawn(async move {
            for item in pair * EACH..(pair + 1) * EACH {
                inlet.put(item).await;
            }
        });
        takers.spawn(async move {
            let mut taken = Vec::new();
            for _ in 0..EACH {
                taken.push(outlet.take(Duration::from_secs(60)).await.expect("more is on its way"));
            }
            taken
        });
    }

    let mut taken = takers.join_all().await.concat();
    taken.sort_unstable();
    assert!(taken.iter().copied().eq(0..PAIRS * EACH), "each item arrives exactly once");
    assert_eq!(buffer.take(Duration::from_millis(10)).await, None);
    println!("{} items passed through a buffer of {}", taken.len(), buffer.capacity);
}
