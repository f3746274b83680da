//! The sweep, against all that changes a queue or its state.

use std::sync::Arc;

use aqs::{Fairness, Synchronizer};

use crate::harness::{Task, block_on, model, shared, spawn};
use crate::policies::{LastPermit, Reached};

const FAR: u64 = 99;

/// Explores `test` behind a first waiter that never passes.
fn behind_a_far_waiter(fairness: Fairness, test: fn(&Arc<Synchronizer<Reached>>)) {
    model(move || {
        let log = shared(Synchronizer::with_fairness(Reached, 0, fairness));
        let _far = Task::queued(log.acquire_shared(FAR));
        test(&log);
        assert_eq!(log.queue_len(), 1);
    });
}

#[test]
fn a_join_races_a_release() {
    for fairness in [Fairness::Fifo, Fairness::Leased] {
        behind_a_far_waiter(fairness, |log| {
            let releaser = spawn(log, |log| log.release(1));
            assert!(block_on(log.acquire_shared(1)).is_ok());
            releaser.join().unwrap();
        });
    }
}

#[test]
fn a_release_comes_during_a_sweep() {
    for fairness in [Fairness::Fifo, Fairness::Barging] {
        behind_a_far_waiter(fairness, |log| {
            let waiter = Task::queued(log.acquire_shared(2));
            let releaser = spawn(log, |log| log.release(1));
            log.update(|state| Some(state + 1)).unwrap();
            assert!(waiter.finish().is_ok());
            releaser.join().unwrap();
        });
    }
}

#[test]
fn a_waiter_is_dropped_while_it_is_moved() {
    behind_a_far_waiter(Fairness::Fifo, |log| {
        let [dropped, kept] = [1, 2].map(|level| Task::queued(log.acquire_shared(level)));
        let updater = spawn(log, |log| log.update(|_| Some(2)));
        drop(dropped);
        assert!(kept.finish().is_ok());
        updater.join().unwrap().unwrap();
    });
}

/// The two waiters in front fill a batch, so the queue is let go before the sweep has run.
#[test]
fn a_sweep_that_is_owed_at_a_pause_comes_before_the_next_update() {
    model(|| {
        let log = shared(Synchronizer::new(Reached, 0));
        let [_first, _second, _far, last] =
            [1, 1, FAR, 1].map(|level| Task::queued(log.acquire_shared(level)));
        let closer = spawn(&log, |log| log.update(|state| (state == 1).then_some(0)));
        log.update(|_| Some(1)).unwrap();
        assert!(last.finish().is_ok());
        let _ = closer.join().unwrap();
    });
}

/// The second release undoes the pass for which the observer is being moved.
#[test]
fn a_waiter_that_was_moved_never_blocks_those_it_passed() {
    model(|| {
        let permits = shared(Synchronizer::new(LastPermit, 0));
        let first = Task::queued(permits.acquire(2));
        let _observer = Task::queued(permits.acquire_shared(0));
        let releaser = spawn(&permits, |permits| permits.release(1));
        permits.release(1);
        assert!(first.finish().is_ok());
        releaser.join().unwrap();
    });
}
