//! Subscribers that misbehave. Each test has its own, for its own thread.

use std::pin::pin;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use aqs::*;
use futures_util::FutureExt;
use tracing::span::{Attributes, Id};
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

/// Calls its function for everything that it hears.
struct Calling<F>(F);

impl<S: Subscriber, F: Fn() + 'static> Layer<S> for Calling<F> {
    fn on_new_span(&self, _: &Attributes<'_>, _: &Id, _: Context<'_, S>) {
        self.0();
    }

    fn on_event(&self, _: &Event<'_>, _: Context<'_, S>) {
        self.0();
    }

    fn on_close(&self, _: Id, _: Context<'_, S>) {
        self.0();
    }
}

/// Runs `work`, and `call` at each call of the subscriber, with its number. Gives how many there were.
fn under(call: impl Fn(usize) + Send + Sync + 'static, work: impl FnOnce()) -> usize {
    // With only one subscriber, `tracing` can keep what a thread without one wants as everyone's answer.
    let _second = tracing::Dispatch::new(tracing_subscriber::registry());
    let calls = Arc::new(AtomicUsize::new(0));
    let counted = Arc::clone(&calls);
    let layer = Calling(move || call(counted.fetch_add(1, Relaxed)));
    tracing::subscriber::with_default(tracing_subscriber::registry().with(layer), work);
    calls.load(Relaxed)
}

fn split_hand_over_and_cancel() {
    let pool = Semaphore::new(4);
    let mut held = pool.try_acquire_many(4).unwrap();
    let part = held.split(3).unwrap();
    assert!(pool.acquire().now_or_never().is_none());
    let mut wait = pin!(pool.acquire());
    assert!(wait.as_mut().now_or_never().is_none());
    drop((held, part));
    assert!(wait.now_or_never().is_some());
    assert_eq!(pool.available_permits(), 4);

    let mark = Watermark::new(0);
    assert!(mark.wait_for(1).now_or_never().is_none());
    assert_eq!(mark.queue_len(), 0);
}

#[test]
fn a_subscriber_that_panics_from_any_call_on_changes_nothing() {
    let calls = under(|_| (), split_hand_over_and_cancel);
    assert!(calls > 20, "the subscriber heard only {calls} calls");
    for first in 0..calls {
        under(
            move |call| assert!(call < first, "this panic is expected"),
            split_hand_over_and_cancel,
        );
    }
}

#[test]
fn no_subscriber_runs_while_a_keyed_map_is_locked() {
    let locks = Arc::new(KeyedMutex::<u8>::new());
    let shared = Arc::clone(&locks);
    let (report, reports) = mpsc::channel();
    let count_from_another_thread = move |_| {
        let (counted, count) = mpsc::channel();
        let locks = Arc::clone(&shared);
        std::thread::spawn(move || counted.send(locks.len()));
        report.send(count.recv_timeout(Duration::from_secs(60))).unwrap();
    };
    under(count_from_another_thread, || drop(locks.try_lock(&1)));
    // The key's span opens, gains a holder, loses it and closes.
    assert_eq!(reports.try_iter().collect::<Vec<_>>(), [1, 1, 1, 0].map(Ok));
}
