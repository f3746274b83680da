//! Who is set aside, and what becomes of them. Waits are polled by hand, on the real clock, and
//! nothing here fails if the machine is slow.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use aqs::Fairness::Leased;
use aqs::*;

use crate::common::{Meeting, PATIENCE, Priority, Probe, Seats, queue};

fn leased<P>(policy: P, state: u64) -> Synchronizer<P> {
    Synchronizer::with_fairness(policy, state, Leased)
}

pub fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(success) = attempt() {
            return success;
        }
        assert!(start.elapsed() < PATIENCE, "it never got through");
        sleep(Duration::from_millis(1));
    }
}

#[test]
fn an_offer_is_held_and_not_counted_as_waiting() {
    let seats = leased(Seats, 0);
    let mut waiters = [1, 2, 3].map(|wanted| queue(seats.acquire(wanted)));
    seats.release(3);
    assert_eq!((seats.state(), seats.waiting_requests()), (0, vec![Request::Exclusive(3)]));
    drop((waiters[1].woken(), waiters[0].woken()));
    assert!(!seats.has_waiters());
    drop(waiters);
    assert_eq!(seats.state(), 3, "an offer that is dropped goes back");
}

#[test]
fn whichever_offer_is_collected_the_next_goes_to_the_first_waiter() {
    for collected in 0..3 {
        let seats = leased(Seats, 0);
        let mut waiters = [1, 2, 3, 4, 5].map(|wanted| queue(seats.acquire(wanted)));
        seats.release(6);
        waiters[collected].woken().unwrap().forget();
        seats.release(4);
        assert_eq!((seats.state(), seats.waiting_requests()), (0, vec![Request::Exclusive(5)]));
        assert!(waiters[3].woken().is_ok());
    }
}

#[test]
fn callers_who_never_stay_for_a_lease_get_through() {
    let attempts: [fn(&Mutex<()>) -> bool; 3] = [
        |mutex| mutex.try_lock().is_ok(),
        |mutex| mutex.lock().timeout(Duration::from_millis(1)).block().is_ok(),
        |mutex| Probe::new(mutex.lock()).poll().is_ready(),
    ];
    for attempt in attempts {
        let mutex = Mutex::with_fairness((), Leased);
        let held = mutex.try_lock().unwrap();
        let _neglected = [(); 20].map(|()| queue(mutex.lock()));
        drop(held);
        eventually(|| attempt(&mutex).then_some(()));
    }
}

#[test]
fn those_who_come_back_are_served_in_their_first_order() {
    for order in [[0, 1, 2, 3], [3, 2, 1, 0], [2, 0, 3, 1]] {
        let seats = leased(Seats, 0);
        let mut waiters = [10, 11, 12, 13].map(|wanted| queue(seats.acquire(wanted)));
        eventually(|| (seats.try_acquire(1).is_err() && seats.queue_len() == 0).then_some(()));
        let mut later = queue(seats.acquire(14));
        for index in order {
            assert!(waiters[index].is_woken() && waiters[index].poll().is_pending());
        }
        // On a slow machine some have been set aside again.
        eventually(|| {
            assert!(later.poll().is_pending());
            waiters.iter_mut().for_each(|waiter| assert!(waiter.poll().is_pending()));
            let wanted: Vec<_> = seats.waiting_requests().into_iter().map(Request::arg).collect();
            assert!(wanted.is_sorted(), "{wanted:?}");
            (wanted.len() == 5).then_some(())
        });
    }
}

/// Grants as much as was asked for, or all that is left.
struct Share;

impl Policy for Share {
    fn try_acquire(&self, left: u64, request: Request) -> Verdict {
        let share = left.min(request.arg());
        if share == 0 { Verdict::wait() } else { Verdict::grant(left - share).with_arg(share) }
    }

    fn release(&self, left: u64, request: Request) -> u64 {
        left + request.arg()
    }
}

#[test]
fn what_was_offered_is_taken_back_and_what_was_asked_is_asked_again() {
    let pool = leased(Share, 0);
    let mut waiter = queue(pool.acquire(10));
    pool.release(3);
    assert_eq!(eventually(|| pool.try_acquire(5).ok()).request().arg(), 3);
    pool.release(20);
    assert_eq!(waiter.woken().unwrap().request().arg(), 10);
    assert_eq!(pool.state(), 23);
}

#[test]
fn one_that_was_set_aside_can_be_dropped_give_up_or_find_it_closed() {
    let semaphore = Semaphore::with_fairness(0, Leased);
    let [dropped, mut too_late, mut in_time, mut closed] =
        [(); 4].map(|()| queue(semaphore.acquire()));
    semaphore.add_permits(1);
    let held = eventually(|| semaphore.try_acquire().ok());
    drop(dropped);
    assert!(too_late.give_up().is_err());
    drop(held);
    drop(in_time.give_up().unwrap().unwrap());
    semaphore.close();
    assert!(closed.woken().is_err());
    assert_eq!((semaphore.available_permits(), semaphore.queue_len()), (1, 0));
}

#[test]
fn close_fails_a_wait_that_has_an_offer() {
    let semaphore = Semaphore::with_fairness(0, Leased);
    let mut offered = queue(semaphore.acquire());
    semaphore.add_permits(1);
    semaphore.close();
    assert!(offered.woken().is_err());
    assert_eq!(semaphore.available_permits(), 1);
}

#[test]
fn a_party_that_has_enlisted_is_never_set_aside() {
    let meeting = leased(Meeting, 0);
    let mut party = queue(meeting.acquire(0));
    for _ in 0..5 {
        sleep(Fairness::LEASE);
        assert!(meeting.try_acquire(0).is_err());
    }
    assert_eq!((meeting.state(), meeting.queue_len()), (1, 1));
    meeting.update(Meeting::next_round).unwrap();
    assert!(party.woken().is_ok());
}

#[test]
fn a_request_that_overtakes_waits_behind_offers_and_ahead_of_the_rest() {
    let seats = leased(Priority, 0);
    let (mut offered, _plain) = (queue(seats.acquire_shared(1)), queue(seats.acquire_shared(1)));
    seats.release(1);
    let mut urgent = queue(seats.acquire(1));
    drop(offered.woken());
    assert!(urgent.woken().is_ok());
}

#[test]
fn a_neglected_upgrade_lets_readers_in_and_keeps_its_read() {
    let lock = RwLock::with_fairness((), Leased);
    let reader = lock.try_read().unwrap();
    let mut upgrade =
        queue(RwLockUpgradableReadGuard::upgrade(lock.try_upgradable_read().unwrap()));
    drop(reader);
    drop(eventually(|| lock.try_read().ok()));
    assert!(lock.try_write().is_err());
    drop(upgrade.woken());
    assert!(lock.try_write().is_ok());
}

#[test]
fn a_signalled_wait_can_be_neglected_and_can_be_behind_one_that_is() {
    crate::common::bounded(|| {
        let shared = Arc::new((Mutex::with_fairness(0, Leased), Condvar::new()));
        let (mutex, changed) = &*shared;
        let mut neglected = queue(changed.wait(mutex.try_lock().unwrap()));
        let other = Arc::clone(&shared);
        let behind = std::thread::spawn(move || *other.1.wait(other.0.lock().block()).block() += 1);
        eventually(|| (changed.queue_len() == 2).then_some(()));
        changed.signal_all(&mutex.lock().block());
        behind.join().unwrap();
        assert_eq!(*neglected.woken(), 1);
    });
}

/// Seats, whose rule for a request of one panics while one is free.
struct Touchy;

impl Policy for Touchy {
    fn try_acquire(&self, free: u64, request: Request) -> Verdict {
        assert!((free, request.arg()) != (1, 1), "a touchy rule");
        Seats.try_acquire(free, request)
    }

    fn release(&self, free: u64, request: Request) -> u64 {
        Seats.release(free, request)
    }

    fn serves_in_order(&self) -> bool {
        true
    }
}

#[test]
fn a_rule_that_panics_once_the_first_is_set_aside_fails_its_own_waiter_alone() {
    let seats = leased(Touchy, 0);
    let (mut first, mut touchy) = (queue(seats.acquire(2)), queue(seats.acquire(1)));
    seats.update(|_| Some(1)).unwrap();
    eventually(|| catch_unwind(AssertUnwindSafe(|| drop(touchy.poll()))).err());
    assert_eq!(touchy.ready().unwrap_err(), Rejection::Panicked);
    seats.release(1);
    assert!(first.ready().is_ok());
}

#[test]
fn many_offers_are_collected_in_any_order_in_linear_time() {
    crate::common::bounded(|| {
        let (seats, count) = (leased(Seats, 0), crate::common::scaled(200_000, 50));
        let mut waiters: Vec<_> = (0..count).map(|_| queue(seats.acquire(1))).collect();
        seats.release(count as u64);
        fastrand::Rng::with_seed(1).shuffle(&mut waiters);
        waiters.iter_mut().for_each(|waiter| drop(waiter.woken().unwrap()));
        assert_eq!(seats.state(), count as u64);
    });
}

#[test]
fn a_bulkheads_waiter_that_is_set_aside_keeps_its_seat_and_no_permit() {
    let bulkhead = Bulkhead::with_fairness(1, 1, Leased);
    let held = bulkhead.try_acquire().unwrap();
    let mut neglected = queue(bulkhead.acquire());
    drop(held);
    let held = eventually(|| bulkhead.try_acquire().ok());
    assert_eq!((bulkhead.running(), bulkhead.waiting()), (1, 1));
    assert_eq!(Probe::new(bulkhead.acquire()).ready().unwrap_err(), BulkheadError::Full);

    assert!(neglected.poll().is_pending());
    drop(held);
    drop(neglected.woken().unwrap());
    assert_eq!((bulkhead.running(), bulkhead.waiting()), (0, 0));
}
