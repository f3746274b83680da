//! What all of these waits promise alike.

use std::future::ready;
use std::mem;
use std::sync::{Arc, Mutex};
use std::task::Waker;
use std::time::Duration;

use aqs::{Event, Wait};
use futures::future::FusedFuture;

use super::gates::Gate;
use super::{CROWD, on_wake};
use crate::common::{Probe, assert_panics, at_once, bounded, queue, scaled};

fn all_are_woken_in_order<G: Gate>() {
    let (gate, order) = (G::shut(), Arc::new(Mutex::new(Vec::new())));
    let mut waiters: Vec<_> = (0..CROWD).map(|_| Probe::new(gate.wait())).collect();
    for (place, waiter) in waiters.iter_mut().enumerate() {
        let order = Arc::clone(&order);
        assert!(waiter.poll_with(&on_wake(move || order.lock().unwrap().push(place))).is_pending());
    }
    gate.open();
    assert_eq!(*order.lock().unwrap(), Vec::from_iter(0..CROWD));
    waiters.iter_mut().for_each(|waiter| drop(waiter.ready()));
}

fn only_the_latest_waker_is_woken<G: Gate>() {
    let gate = G::shut();
    let mut waiter = Probe::new(gate.wait());
    assert!(waiter.poll_with(&on_wake(|| panic!("a stale waker was woken"))).is_pending());
    waiter.assert_waits();
    assert!(!waiter.future.is_terminated());
    gate.open();
    waiter.woken();
    assert!(waiter.future.is_terminated());
}

fn a_drop_after_opening_affects_nobody<G: Gate>() {
    let gate = G::shut();
    let (first, mut second) = (queue(gate.wait()), queue(gate.wait()));
    gate.open();
    drop(first);
    second.woken();
}

fn opening_beats_a_later_signal<G: Gate>() {
    let (gate, signal) = (G::shut(), Event::new());
    let mut waiter = queue(gate.wait().until(signal.wait()));
    gate.open();
    signal.set();
    assert!(waiter.woken().is_ok());
}

fn an_endless_timeout_waits_and_succeeds<G: Gate>() {
    let gate = G::shut();
    let mut waiter = queue(gate.wait().timeout(Duration::MAX));
    gate.open();
    assert!(waiter.woken().is_ok());
}

fn a_blocked_thread_times_out<G: Gate>() {
    bounded(|| assert!(G::shut().wait().timeout(Duration::from_millis(2)).block().is_err()));
}

fn a_waker_that_panics_strands_nobody<G: Gate>() {
    let gate = G::shut();
    let mut waiters: Vec<_> = (0..CROWD).map(|_| queue(gate.wait())).collect();
    let mut hostile = waiters.remove(1);
    assert!(hostile.poll_with(&on_wake(|| panic!("hostile waker"))).is_pending());
    assert_panics("hostile waker", || gate.open());
    waiters.iter_mut().for_each(|waiter| drop(waiter.woken()));
    hostile.ready();
}

fn a_waker_may_drop_another_wait<G: Gate>() {
    bounded(|| {
        let gate = Arc::new(G::shut());
        let mut waiters: Vec<_> = (0..CROWD).map(|_| queue(gate.wait())).collect();
        let shared = Arc::clone(&gate);
        let last = Arc::new(Mutex::new(Some(queue(async move { drop(shared.wait().await) }))));
        let victim = Arc::clone(&last);
        let mut first = waiters.remove(0);
        let waker = on_wake(move || drop(victim.lock().unwrap().take()));
        assert!(first.poll_with(&waker).is_pending());
        gate.open();
        assert!(last.lock().unwrap().is_none());
        waiters.iter_mut().for_each(|waiter| drop(waiter.woken()));
        first.ready();
    });
}

#[cfg_attr(miri, expect(dead_code, reason = "it leaks on purpose"))]
fn a_leaked_wait_lets_the_gate_move<G: Gate>() {
    let gate = G::shut();
    mem::forget(queue(gate.wait()));
    let moved = Box::new(gate);
    let mut waiter = queue(moved.wait());
    moved.open();
    waiter.woken();
}

fn a_poll_after_the_end_panics<G: Gate>() {
    let gate = G::shut();
    let mut waiter = queue(gate.wait());
    gate.open();
    waiter.woken();
    assert_panics("polled after it had finished", || drop(waiter.poll()));
}

fn a_dropped_waiter_leaves_the_others<G: Gate>() {
    for dropped in 0..3 {
        let gate = G::shut();
        let mut waiters: Vec<_> = (0..3).map(|_| queue(gate.wait())).collect();
        waiters.remove(dropped);
        waiters.iter_mut().for_each(Probe::assert_waits);
        gate.open();
        waiters.iter_mut().for_each(|waiter| drop(waiter.woken()));
    }
}

fn waiters_give_up_in_any_order<G: Gate>() {
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let (gate, signals) = (G::shut(), [(); 3].map(|()| Event::new()));
        let mut waiters = signals.each_ref().map(|signal| queue(gate.wait().until(signal.wait())));
        for next in order {
            signals[next].set();
            assert!(waiters[next].woken().is_err());
        }
        let mut later = queue(gate.wait());
        gate.open();
        later.woken();
    }
}

fn dead_waiters_do_not_pile_up<G: Gate>() {
    let (gate, wakers) = (G::shut(), Arc::new(()));
    let counted = Arc::clone(&wakers);
    let waker: Waker = on_wake(move || panic!("a dead waiter was woken: {counted:?}"));
    for _ in 0..scaled(2_000, 5) {
        assert!(Probe::new(gate.wait()).poll_with(&waker).is_pending());
        assert!(at_once(gate.wait().until(ready(()))).is_err());
    }
    drop(waker);
    assert_eq!(Arc::strong_count(&wakers), 1);
}

macro_rules! suite {
    ($name:ident: $gate:ty $(, $extra:ident)*) => {
        mod $name {
            suite!(@tests $gate: $($extra)*
                all_are_woken_in_order
                only_the_latest_waker_is_woken
                a_drop_after_opening_affects_nobody
                opening_beats_a_later_signal
                an_endless_timeout_waits_and_succeeds
                a_blocked_thread_times_out
                a_waker_that_panics_strands_nobody
                a_waker_may_drop_another_wait
            );
            #[cfg(not(miri))]
            suite!(@tests $gate: a_leaked_wait_lets_the_gate_move);
        }
    };
    (@tests $gate:ty: $($test:ident)*) => {$(
        #[test]
        fn $test() {
            super::$test::<$gate>();
        }
    )*};
}

/// The suite for a gate whose waiters can leave without harm to the others.
macro_rules! leavable {
    ($($name:ident: $gate:ty $(, $extra:ident)*;)*) => {$(
        suite!(
            $name: $gate $(, $extra)*,
            a_dropped_waiter_leaves_the_others,
            waiters_give_up_in_any_order,
            dead_waiters_do_not_pile_up
        );
    )*};
}

suite!(cyclic_barrier: aqs::CyclicBarrier, a_poll_after_the_end_panics);
leavable! {
    latch: aqs::CountDownLatch, a_poll_after_the_end_panics;
    event: aqs::Event, a_poll_after_the_end_panics;
    watermark: aqs::Watermark, a_poll_after_the_end_panics;
    wait_group: crate::coordination::gates::Working, a_poll_after_the_end_panics;
    barrier: aqs::Barrier, a_poll_after_the_end_panics;
    phaser_party: aqs::Phaser, a_poll_after_the_end_panics;
    phaser_observer: crate::coordination::gates::Observed, a_poll_after_the_end_panics;
    set_once: aqs::SetOnce<u8>, a_poll_after_the_end_panics;
    once_cell: crate::coordination::gates::Initialising, a_poll_after_the_end_panics;
    notify: aqs::Notify;
    notify_owned: std::sync::Arc<aqs::Notify>;
}
#[cfg(feature = "keyed")]
leavable! {
    single_flight: crate::coordination::gates::Flying, a_poll_after_the_end_panics;
}
