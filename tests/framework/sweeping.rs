//! A waiter that would pass or fail as a newcomer is served wherever it stands.

use std::cell::Cell;
use std::sync::Arc;
use std::thread;

use aqs::{Condition, Fairness, Policy, Rejection, Request, Synchronizer, Verdict};
use tokio::runtime::Builder;

use crate::common::{LastPermit, Quorums, Reached, Seats, assert_panics, bounded, queue, scaled};
use crate::hook::{Event, hook_once};

const ALL: [Fairness; 3] = [Fairness::Fifo, Fairness::Barging, Fairness::Leased];

/// For waits that are polled by hand. On a busy machine they would rightly lose their leases, so
/// `Leased` is tried only on a paused clock, which this thread follows until the iterator is dropped.
fn each_fairness() -> impl Iterator<Item = Fairness> {
    let runtime = Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    let inside = Box::leak(Box::new(runtime)).enter();
    ALL.into_iter().filter(move |&fairness| {
        let _inside = &inside;
        fairness != Fairness::Leased || cfg!(feature = "tokio-time")
    })
}

#[test]
fn each_waiter_passes_at_its_own_level_even_in_a_pulse() {
    for fairness in each_fairness() {
        for mut rng in (0..scaled(20, 1) as u64).map(fastrand::Rng::with_seed) {
            let log = Synchronizer::with_fairness(Reached, 0, fairness);
            let mut waiters = Vec::new();
            for peak in 1..scaled(30, 4) as u64 {
                for _ in 0..rng.usize(1..scaled(200, 5)) {
                    let level = peak + rng.u64(..4);
                    waiters.push((level, queue(log.acquire_shared(level))));
                }
                drop(waiters.swap_remove(rng.usize(..waiters.len())));
                log.update(|_| Some(peak)).unwrap();
                log.update(|_| Some(0)).unwrap();
                waiters.retain_mut(|(level, waiter)| {
                    let is_due = *level <= peak;
                    assert!(waiter.is_woken() || !is_due);
                    assert_eq!(waiter.poll().is_ready(), is_due);
                    !is_due
                });
            }
        }
    }
}

#[test]
fn a_release_frees_a_waiter_behind_one_that_must_wait() {
    for fairness in each_fairness() {
        let jobs = Synchronizer::with_fairness(Reached, 5, fairness);
        let job = jobs.try_acquire(5).unwrap();
        let _far = queue(jobs.acquire_shared(9));
        let mut near = queue(jobs.acquire_shared(5));
        drop(job);
        assert!(near.woken().is_ok());
    }
}

#[test]
fn an_arrival_frees_a_waiter_behind_one_that_must_wait() {
    for fairness in each_fairness() {
        let count = Synchronizer::with_fairness(Quorums, 0, fairness);
        let [_far, mut near, _last] = [9, 3, 9].map(|quorum| queue(count.acquire_shared(quorum)));
        assert!(near.woken().is_ok());
    }
}

#[test]
fn a_rejection_reaches_behind_waiters_that_take_and_keeps_their_order() {
    for fairness in each_fairness() {
        let log = Synchronizer::with_fairness(Reached, 0, fairness);
        let amounts = [2 * Reached::SEALED, 1];
        let _takers = amounts.map(|amount| queue(log.acquire(amount)));
        let mut last = queue(log.acquire_shared(9));
        log.update(|_| Some(Reached::SEALED)).unwrap();
        assert_eq!(last.woken().err(), Some(Rejection::Closed));
        assert_eq!(log.waiting_requests(), amounts.map(Request::Exclusive));
    }
}

/// Under barging the taker is only woken, and under leases it has an offer. Neither is polled.
#[test]
fn a_first_waiter_that_is_about_to_take_holds_up_nobody_who_passes() {
    for fairness in each_fairness() {
        let log = Synchronizer::with_fairness(Reached, 0, fairness);
        let mut taker = queue(log.acquire(1));
        let _far = queue(log.acquire_shared(9));
        let mut near = queue(log.acquire_shared(3));
        log.release(1);
        log.release(3);
        assert!(near.woken().is_ok());
        assert!(taker.woken().is_ok());
    }
}

#[test]
fn a_waiter_that_a_signal_moved_is_found_too() {
    for fairness in each_fairness() {
        let log = Synchronizer::with_fairness(Reached, 2, fairness);
        let changed = Condition::new();
        let mut near = queue(changed.wait(log.try_acquire_shared(2).unwrap()));
        let held = log.try_acquire(2).unwrap();
        let _far = queue(log.acquire_shared(9));
        changed.signal(&held);
        drop(held);
        assert!(near.woken().is_ok());
    }
}

/// The first observer's waker releases while the dispatch has let go of the queue to wake a batch.
#[test]
fn a_waiter_that_was_moved_never_blocks_those_it_passed() {
    for fairness in each_fairness() {
        let permits = Arc::new(Synchronizer::with_fairness(LastPermit, 0, fairness));
        let mut first = queue(permits.acquire(2));
        let mut observers: Vec<_> = (0..40).map(|_| queue(permits.acquire_shared(0))).collect();
        let inner = Arc::clone(&permits);
        let release = hook_once(Event::Wake, move || inner.release(1));
        assert!(observers[0].poll_with(&release).is_pending());
        permits.release(1);
        assert!(first.woken().is_ok());
        assert!(observers.iter_mut().all(|observer| observer.ready().is_ok()));
    }
}

/// As [`Reached`], and an exclusive request goes ahead of the queue.
struct Urgent;

impl Policy for Urgent {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        Reached.try_acquire(state, request)
    }

    fn release(&self, state: u64, request: Request) -> u64 {
        Reached.release(state, request)
    }

    fn overtakes(&self, _: u64, request: Request) -> bool {
        matches!(request, Request::Exclusive(_))
    }
}

#[test]
fn a_waiter_that_joins_at_the_front_between_two_batches_holds_up_nobody_who_passes() {
    static LOG: Synchronizer<Urgent> = Synchronizer::new(Urgent, 5);
    static CHANGED: Condition = Condition::new();
    let _urgent = queue(CHANGED.wait(LOG.try_acquire(5).unwrap()));
    LOG.update(|_| Some(0)).unwrap();
    let mut waiters: Vec<_> = (0..40).map(|_| queue(LOG.acquire_shared(1))).collect();
    let signal = hook_once(Event::Wake, || CHANGED.signal(&LOG.try_acquire_shared(1).unwrap()));
    assert!(waiters[0].poll_with(&signal).is_pending());
    LOG.update(|_| Some(1)).unwrap();
    assert!(waiters[1..].iter_mut().all(|waiter| waiter.woken().is_ok()));
}

/// Once the state is not zero, a request of zero notes that state, and waits for a later one.
struct NextEpoch;

impl Policy for NextEpoch {
    fn try_acquire(&self, epoch: u64, request: Request) -> Verdict {
        match request.arg() {
            0 if epoch > 0 => Verdict::enlist(epoch).with_arg(epoch),
            noted => Verdict::grant_or_wait((epoch > noted).then_some(epoch)),
        }
    }

    fn release(&self, epoch: u64, _: Request) -> u64 {
        epoch
    }
}

#[test]
fn enlistments_that_leave_the_state_alone_are_all_made() {
    let epochs = Synchronizer::new(NextEpoch, 0);
    let [_far, mut one, mut other] = [9, 0, 0].map(|noted| queue(epochs.acquire_shared(noted)));
    epochs.update(|_| Some(1)).unwrap();
    epochs.update(|_| Some(2)).unwrap();
    assert!(one.woken().is_ok() && other.woken().is_ok());
}

/// A barrier for pairs, which counts nobody until it has been opened.
struct GatedPairs;

impl GatedPairs {
    const SHUT: u64 = 0;
    const NOBODY: u64 = 2;
    const ARRIVE: u64 = 0;
}

impl Policy for GatedPairs {
    fn try_acquire(&self, count: u64, request: Request) -> Verdict {
        match request.arg() {
            _ if count == Self::SHUT => Verdict::wait(),
            Self::ARRIVE => Verdict::enlist(count + 1).with_arg(count / 2),
            round => Verdict::grant_or_wait((count / 2 > round).then_some(count)),
        }
    }

    fn release(&self, count: u64, _: Request) -> u64 {
        count
    }

    fn withdraw(&self, count: u64, _: Request) -> u64 {
        count - 1
    }
}

#[test]
fn waiters_that_would_now_enlist_are_counted_in_order() {
    for fairness in each_fairness() {
        let pairs = Synchronizer::with_fairness(GatedPairs, GatedPairs::SHUT, fairness);
        let arrive = |_| queue(pairs.acquire_shared(GatedPairs::ARRIVE));
        let mut parties: Vec<_> = (0..81).map(arrive).collect();
        pairs.update(|_| Some(GatedPairs::NOBODY)).unwrap();
        parties[80].assert_waits();
        assert!(parties[..80].iter_mut().all(|party| party.woken().is_ok()));
        assert_eq!(pairs.state(), GatedPairs::NOBODY + 81);
    }
}

/// Counts shared requests while it is open, and rejects them while it is closed. A release opens it.
/// An exclusive request always waits.
struct Register;

impl Register {
    const NOT_YET_OPEN: u64 = 1 << 20;
    const CLOSED: u64 = 1 << 21;
}

impl Policy for Register {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        match request {
            Request::Exclusive(_) => Verdict::wait(),
            _ if state & Self::CLOSED != 0 => Verdict::reject(Rejection::Closed),
            _ if state & Self::NOT_YET_OPEN != 0 => Verdict::wait(),
            _ => Verdict::enlist(state + 1),
        }
    }

    fn release(&self, state: u64, _: Request) -> u64 {
        state & !(Self::CLOSED | Self::NOT_YET_OPEN)
    }

    fn withdraw(&self, state: u64, _: Request) -> u64 {
        state - 1
    }
}

#[test]
fn a_waiter_that_has_enlisted_keeps_nobody_behind_it_from_being_counted() {
    let register = Synchronizer::new(Register, Register::NOT_YET_OPEN);
    let _waiters = [(); 3].map(|()| queue(register.acquire_shared(1)));
    register.release(1);
    assert_eq!(register.state(), 3);
}

/// The first rejected waiter's waker opens the register again, between two batches.
#[test]
fn an_enlisted_waiter_that_a_sweep_rejects_stays_rejected_and_is_withdrawn_once() {
    static REGISTER: Synchronizer<Register> = Synchronizer::new(Register, 100);
    let _first = queue(REGISTER.acquire(1));
    let mut waiters: Vec<_> = (0..40).map(|_| queue(REGISTER.acquire_shared(1))).collect();
    assert!(waiters[0].poll_with(&hook_once(Event::Wake, || REGISTER.release(1))).is_pending());
    REGISTER.update(|count| Some(count | Register::CLOSED)).unwrap();
    assert!(waiters.iter_mut().all(|waiter| waiter.ready().err() == Some(Rejection::Closed)));
    assert_eq!(REGISTER.state(), 100);
}

/// Has the rules of the policy inside, without its promise. It runs its closure at each ruling.
struct Unpromised<P, F>(P, F);

impl<P: Policy, F: Fn(u64, Request)> Policy for Unpromised<P, F> {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        self.1(state, request);
        self.0.try_acquire(state, request)
    }

    fn release(&self, state: u64, request: Request) -> u64 {
        self.0.release(state, request)
    }
}

#[test]
fn a_rule_that_panics_in_a_sweep_fails_its_own_waiter_and_strands_nobody() {
    let touchy =
        |state, request| assert!((state, request) != (5, Request::Shared(7)), "a bad rule");
    let log = Synchronizer::new(Unpromised(Reached, touchy), 0);
    let [_far, mut bad, mut near] = [9, 7, 1].map(|level| queue(log.acquire_shared(level)));
    assert_panics("a bad rule", || log.update(|_| Some(5)));
    assert_eq!(bad.woken().err(), Some(Rejection::Panicked));
    assert!(near.woken().is_ok());
}

/// One of these counts makes the waking of the barging taker fill the batch just before the sweep.
#[test]
fn a_rule_that_panics_in_a_sweep_finds_room_in_the_batch() {
    for passers in 28..36 {
        let touchy =
            |state, request| assert!((state, request) != (1, Request::Shared(7)), "a bad rule");
        let log = Synchronizer::with_fairness(Unpromised(Reached, touchy), 0, Fairness::Barging);
        let _passers: Vec<_> = (0..passers).map(|_| queue(log.acquire_shared(1))).collect();
        let _taker = queue(log.acquire(1));
        let [_far, mut bad] = [9, 7].map(|level| queue(log.acquire_shared(level)));
        assert_panics("a bad rule", || log.release(1));
        assert_eq!(bad.woken().err(), Some(Rejection::Panicked));
    }
}

/// How often `work` runs the rule of `policy`, which starts in state zero.
fn rulings<P: Policy>(
    policy: P,
    work: impl FnOnce(&Synchronizer<Unpromised<P, &dyn Fn(u64, Request)>>),
) -> usize {
    let rulings = Cell::new(0);
    let count = |_, _| rulings.set(rulings.get() + 1);
    work(&Synchronizer::new(Unpromised(policy, &count), 0));
    rulings.get()
}

const MANY: usize = scaled(2000, 40);

#[test]
fn waiters_that_ask_alike_are_never_walked_even_after_others_have_come_and_gone() {
    let served_one_by_one = rulings(Seats, |seats| {
        let odd = queue(seats.acquire(2));
        let waiters: Vec<_> = (0..MANY).map(|_| queue(seats.acquire(1))).collect();
        drop(odd);
        for mut waiter in waiters {
            seats.release(1);
            waiter.woken().unwrap().forget();
        }
    });
    assert!(served_one_by_one < 10 * MANY, "{served_one_by_one}");

    let enlisted = rulings(Quorums, |count| {
        drop(Vec::from_iter((0..MANY.min(90)).map(|_| queue(count.acquire_shared(99)))));
    });
    assert!(enlisted < 12 * MANY.min(90), "{enlisted}");
}

#[test]
fn a_mixed_queue_is_walked_once_for_each_change_and_for_nothing_else() {
    let rulings = rulings(Reached, |log| {
        let _far = queue(log.acquire_shared(1 << 30));
        let mut waiters: Vec<_> = (1..=MANY).map(|n| queue(log.acquire_shared(n as u64))).collect();
        waiters.truncate(MANY / 2);
        log.update(|_| Some(MANY as u64)).unwrap();
        assert!(waiters.iter_mut().all(|waiter| waiter.woken().is_ok()));
    });
    assert!(rulings < 10 * MANY, "{rulings}");
}

#[test]
fn threads_that_wait_for_each_others_updates_miss_none() {
    fn take_turns(fairness: Fairness) {
        let log = Arc::new(Synchronizer::with_fairness(Reached, 0, fairness));
        let _far = queue(log.acquire_shared(1 << 30));
        let threads = [0, 1].map(|me| {
            let log = Arc::clone(&log);
            thread::spawn(move || {
                for turn in (me..scaled(4000, 20) as u64).step_by(2) {
                    drop(log.acquire_shared(turn).block());
                    if me == 0 { log.release(1) } else { _ = log.update(|n| Some(n + 1)) }
                }
            })
        });
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    }
    bounded(|| ALL.into_iter().for_each(take_turns));
}
