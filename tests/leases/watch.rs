//! Whom the watch wakes, and who is set aside, tick by tick on tokio's paused clock.

use std::cell::Cell;
use std::time::Duration;

use aqs::Fairness::Leased;
use aqs::*;
use tokio::time::{Instant, sleep};

use crate::common::{Priority, Probe, Reached, Seats, queue};
use crate::timing::{HOUR, LEASE, counting_polls, keep_trying, paused, time_of};

const TICK: Duration = Duration::from_nanos(LEASE.as_nanos() as u64 / 2);
/// Long enough for the watch to find that none of a few waiters is polled.
const STALL: Duration = LEASE.saturating_mul(4);

/// Sleeps until just after the next tick, if this is when the watch started.
async fn past_the_first_tick() {
    sleep(TICK + TICK / 2).await;
}

fn woken<F: Future>(waits: &[Probe<F>]) -> Vec<usize> {
    (0..waits.len()).filter(|&index| waits[index].is_woken()).collect()
}

/// A paused clock jumps to the next timer whenever the runtime has nothing to do.
async fn assert_no_timer_runs() {
    let (start, (done, wait)) = (Instant::now(), tokio::sync::oneshot::channel());
    std::thread::spawn(|| {
        std::thread::sleep(LEASE);
        done.send(())
    });
    wait.await.unwrap();
    assert_eq!(start.elapsed(), Duration::ZERO);
}

/// As `paused`, but with no timeout around `test`, which would be a timer.
fn with_no_timer(test: impl AsyncFnOnce() + Send + 'static) {
    crate::common::bounded(|| {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        builder.enable_time().start_paused(true).build().unwrap().block_on(test());
    });
}

#[test]
fn behind_a_long_hold_nobody_is_woken_and_no_timer_runs() {
    with_no_timer(async || {
        let mutex = Mutex::with_fairness((), Leased);
        let held = mutex.lock().await;
        let mut waits = [(); 4].map(|()| queue(mutex.lock()));
        assert!(mutex.try_lock().is_err());
        assert_no_timer_runs().await;

        // Nor soon after a hand-over.
        drop(held);
        let _held = waits[0].woken();
        assert!(waits[1].give_up().is_err());
        sleep(LEASE + TICK).await;
        assert_no_timer_runs().await;
        assert_eq!(woken(&waits), []);
    });
}

#[test]
fn no_timer_runs_once_a_queue_is_no_longer_mixed() {
    for odd_one in 0..3 {
        with_no_timer(async move || {
            let seats = Synchronizer::with_fairness(Seats, 0, Leased);
            let wanted = |index| if index == odd_one { 2 } else { 1 };
            let mut waits: Vec<_> = (0..3).map(|it| queue(seats.acquire(wanted(it)))).collect();
            for _ in 0..1000 {
                sleep(TICK).await;
                assert!(waits[0].poll().is_pending());
            }
            waits.remove(odd_one);
            assert_no_timer_runs().await;
            assert_eq!(woken(&waits), []);
        });
    }
}

#[test]
fn no_timer_runs_once_the_only_different_waiter_has_passed_out_of_order() {
    with_no_timer(async || {
        let log = Synchronizer::with_fairness(Reached, 0, Leased);
        let [mut far, mut near, _last] = [9, 1, 9].map(|level| queue(log.acquire_shared(level)));
        log.update(|_| Some(1)).unwrap();
        assert!(near.woken().is_ok() && far.poll().is_pending());
        sleep(LEASE + TICK).await;
        assert_no_timer_runs().await;
    });
}

#[test]
fn no_timer_runs_once_nobody_is_polled() {
    with_no_timer(async || {
        let seats = Synchronizer::with_fairness(Seats, 0, Leased);
        let _neglected = [(); 3].map(|()| queue(seats.acquire(1)));
        seats.release(1);
        sleep(STALL).await;
        assert_no_timer_runs().await;
        assert_eq!(seats.queue_len(), 2, "only one who is held up sets them aside");
        assert!(Probe::new(seats.acquire(1)).poll().is_ready());
    });
}

#[test]
fn wakes_begin_at_both_ends_and_widen_each_lease() {
    paused(async || {
        let seats = Synchronizer::with_fairness(Seats, 0, Leased);
        let waits: Vec<_> = (0..3000).map(|_| queue(seats.acquire(1))).collect();
        seats.release(1);
        past_the_first_tick().await;
        for reach in [0, 1, 32, 1024] {
            let ends = Vec::from_iter((0..=reach).chain(3000 - reach..3000));
            for _ in 0..2 {
                assert_eq!(woken(&waits), ends);
                sleep(TICK).await;
            }
        }
        assert_eq!(woken(&waits).len(), 3000);
    });
}

#[test]
fn one_who_has_come_back_behind_an_offer_is_woken_as_the_second() {
    paused(async || {
        let seats = Synchronizer::with_fairness(Seats, 0, Leased);
        let mut back = queue(seats.acquire(1));
        seats.release(1);
        sleep(STALL).await;
        let held = seats.try_acquire(1).unwrap();
        let waits: Vec<_> = (0..100).map(|_| queue(seats.acquire(1))).collect();
        sleep(STALL).await;
        drop(held);
        assert!(back.poll().is_pending());
        past_the_first_tick().await;
        sleep(LEASE).await;
        assert_eq!((back.is_woken(), woken(&waits)), (true, vec![0, 99]));
    });
}

#[test]
fn after_a_while_the_wakes_begin_with_one_at_each_end_again() {
    for (hand_overs, reach) in [(1, 32), (6, 32), (7, 1), (20, 1)] {
        paused(async move || {
            let seats = Synchronizer::with_fairness(Seats, 0, Leased);
            let mut waits: Vec<_> = (0..200).map(|_| queue(seats.acquire(1))).collect();
            seats.release(1);
            past_the_first_tick().await;
            sleep(LEASE).await;
            assert!(waits[199].is_woken() && waits[199].poll().is_pending());
            for wait in &mut waits[1..=hand_overs] {
                drop(wait.woken());
                sleep(TICK).await;
            }
            sleep(LEASE).await;
            assert_eq!(woken(&waits[100..]), Vec::from_iter(100 - reach..100));
        });
    }
}

#[test]
fn a_poll_sets_aside_only_those_woken_a_lease_before_it_was() {
    paused(async || {
        let seats = Synchronizer::with_fairness(Seats, 0, Leased);
        let mut waits = [(); 100].map(|()| queue(seats.acquire(1)));
        seats.release(1);
        past_the_first_tick().await;
        sleep(2 * LEASE).await;
        assert!(waits[50].poll().is_pending());
        assert_eq!(seats.queue_len(), 99, "it was not woken, so it sets nobody aside");
        // However late this poll comes, the second waiter was woken at the same tick.
        assert!(waits[99].poll().is_pending());
        assert_eq!(seats.queue_len(), 98);
        assert!(waits[1].woken().is_ok());
    });
}

#[test]
fn only_the_first_of_those_set_aside_together_earns_more_time() {
    for (kept, allowed) in [(0, 2 * LEASE), (1, LEASE)] {
        paused(async move || {
            let seats = Synchronizer::with_fairness(Seats, 0, Leased);
            let mut waits = vec![queue(seats.acquire(1)), queue(seats.acquire(1))];
            seats.release(1);
            sleep(STALL).await;
            let held = seats.try_acquire(1).unwrap();
            let mut back = waits.swap_remove(kept);
            assert!(back.poll().is_pending());
            sleep(STALL).await;
            drop(held);
            assert_eq!(time_of(seats.acquire(1)).await, TICK + allowed);
        });
    }
}

#[test]
fn a_wait_that_its_own_poll_serves_is_not_woken_afterwards() {
    paused(async || {
        let mutex = Mutex::with_fairness((), Leased);
        let held = mutex.lock().await;
        let [_neglected, mut served] = [(); 2].map(|()| queue(mutex.lock()));
        drop(held);
        sleep(2 * LEASE).await;
        let _held = served.woken();
        sleep(HOUR).await;
        assert!(!served.is_woken());
    });
}

#[test]
fn one_who_comes_back_stays_behind_a_later_request_that_overtakes() {
    paused(async || {
        let seats = Synchronizer::with_fairness(Priority, 0, Leased);
        let mut old = queue(seats.acquire_shared(1));
        keep_trying(|| seats.try_acquire_shared(2).is_err() && seats.queue_len() == 0).await;
        let (_later, _urgent) =
            (queue(seats.acquire_shared(2)), [3, 4].map(|it| queue(seats.acquire(it))));
        assert!(old.poll().is_pending());
        assert!(seats.waiting_requests().into_iter().map(Request::arg).eq([4, 3, 1, 2]));
    });
}

/// A search of the list for each place would take billions of steps, and outlast the test's bound.
#[test]
fn very_many_come_back_in_any_order_to_their_old_places() {
    paused(async || {
        let (seats, count) = (Synchronizer::with_fairness(Seats, 0, Leased), 150_000);
        let ask = |wanted| queue(seats.acquire(wanted));
        let mut early: Vec<_> = (2..count).map(ask).collect();
        keep_trying(|| seats.try_acquire(1).is_err() && !seats.has_waiters()).await;
        let _later: Vec<_> = (count..count + 1000).map(ask).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut early);
        early.iter_mut().for_each(|wait| assert!(wait.poll().is_pending()));
        assert!(seats.waiting_requests().into_iter().map(Request::arg).eq(2..count + 1000));
    });
}

#[test]
fn the_lease_of_a_signalled_wait_runs_from_the_signal() {
    paused(async || {
        let (mutex, changed) = (Mutex::with_fairness((), Leased), Condvar::new());
        let _neglected = queue(changed.wait(mutex.lock().await));
        sleep(HOUR).await;
        changed.signal_all(&mutex.lock().await);
        let stall = time_of(keep_trying(|| mutex.try_lock().is_ok())).await;
        assert!((LEASE..2 * LEASE).contains(&stall), "{stall:?}");
    });
}

#[test]
fn a_waiter_behind_one_that_is_polled_is_never_woken() {
    paused(async || {
        let permits = std::sync::Arc::new(Semaphore::with_fairness(1, Leased));
        let _large = tokio::spawn(permits.clone().acquire_many_owned(2));
        sleep(8 * HOUR).await;
        let (gave_up, polls) = counting_polls(permits.acquire().timeout(HOUR)).await;
        assert_eq!((gave_up.is_err(), polls), (true, 2));
    });
}

#[test]
fn an_overdue_waiter_behind_an_offer_with_more_time_is_passed_in_the_end() {
    paused(async || {
        let seats = Synchronizer::with_fairness(Seats, 0, Leased);
        let mut slow = queue(seats.acquire(1));
        for _ in 0..2 {
            keep_trying(|| seats.try_acquire(2).is_err() && seats.queue_len() == 0).await;
            assert!(slow.poll().is_pending());
        }
        let _large = queue(seats.acquire(3));
        seats.release(3);
        let start = Instant::now();
        let (_, polls) = counting_polls(seats.acquire(1)).await;
        assert!(polls < 10 && start.elapsed() < 7 * LEASE, "{polls} in {:?}", start.elapsed());
    });
}

/// Has a caller that only tries, and for more seats than there are, set aside all who wait.
async fn set_aside_all<P: Policy>(seats: &Synchronizer<P>) {
    keep_trying(|| seats.try_acquire_shared(99).is_err() && seats.queue_len() == 0).await;
}

/// How long the only waiter, which has returned, keeps an offer from a newcomer.
async fn time_allowed_to_the_only_waiter(seats: &Synchronizer<Seats>) -> Duration {
    sleep(STALL).await;
    seats.release(1);
    time_of(seats.acquire(1)).await - TICK
}

#[test]
fn a_long_time_is_allowed_for_one_miss() {
    for (misses, allowed) in [(5, 32), (6, 1), (32, 64), (33, 1)] {
        paused(async move || {
            let seats = Synchronizer::with_fairness(Seats, 0, Leased);
            let mut slow = queue(seats.acquire(1));
            for _ in 0..misses {
                set_aside_all(&seats).await;
                assert!(slow.poll().is_pending());
            }
            assert_eq!(
                time_allowed_to_the_only_waiter(&seats).await,
                allowed * LEASE,
                "{misses} misses"
            );
        });
    }
}

#[test]
fn a_newcomer_does_not_let_a_younger_waiter_count_a_miss() {
    paused(async || {
        let seats = Synchronizer::with_fairness(Seats, 0, Leased);
        let (_oldest, mut attentive) = (queue(seats.acquire(1)), queue(seats.acquire(2)));
        keep_trying(|| attentive.poll().is_pending() && seats.queue_len() == 1).await;
        let mut younger = queue(seats.acquire(1));
        drop(attentive);
        set_aside_all(&seats).await;
        assert!(younger.poll().is_pending());
        assert_eq!(time_allowed_to_the_only_waiter(&seats).await, LEASE);
    });
}

#[test]
fn requests_that_overtake_stand_in_the_same_order_as_under_fifo() {
    let order_under = |fairness| {
        let seats = Synchronizer::with_fairness(Priority, 0, fairness);
        let _plain = queue(seats.acquire_shared(1));
        let _urgent = [2, 3, 4].map(|wanted| queue(seats.acquire(wanted)));
        seats.waiting_requests()
    };
    paused(async move || assert_eq!(order_under(Leased), order_under(Fairness::Fifo)));
}

#[test]
fn one_who_comes_back_between_two_offers_is_still_served() {
    paused(async || {
        let seats = Synchronizer::with_fairness(Seats, 0, Leased);
        let [mut first, mut second, mut third] = [(); 3].map(|()| queue(seats.acquire(1)));
        set_aside_all(&seats).await;
        assert!(first.poll().is_pending() && third.poll().is_pending());
        seats.release(2);
        assert!(second.poll().is_pending());
        seats.release(1);
        assert!(second.woken().is_ok());
    });
}

#[test]
fn those_who_have_left_are_not_among_the_woken() {
    paused(async || {
        let seats = Synchronizer::with_fairness(Seats, 0, Leased);
        let mut waits: Vec<_> = (0..100).map(|_| queue(seats.acquire(1))).collect();
        waits.truncate(50);
        seats.release(1);
        past_the_first_tick().await;
        sleep(LEASE).await;
        assert_eq!(woken(&waits), [0, 1, 49]);
    });
}

#[test]
fn rechecks_begin_a_lease_apart_and_double() {
    paused(async || {
        let seats = Synchronizer::with_fairness(Seats, 0, Leased);
        let (mut first, _other) = (queue(seats.acquire(1)), queue(seats.acquire(2)));
        assert!(first.poll().is_pending());
        past_the_first_tick().await;
        let mut rechecks = Vec::new();
        for tick in 1..40 {
            if first.is_woken() {
                rechecks.push(tick);
                assert!(first.poll().is_pending());
            }
            sleep(TICK).await;
        }
        // The watch stops at the second tick, and looks for each poll one tick after its recheck.
        assert_eq!(rechecks, [2 + 2, 5 + 4, 10 + 8, 19 + 16]);
    });
}

#[test]
fn a_large_request_that_overtakes_and_is_then_neglected_is_passed() {
    paused(async || {
        let seats = Synchronizer::with_fairness(Priority, 0, Leased);
        let mut small = queue(seats.acquire_shared(1));
        let _large = queue(seats.acquire(2));
        seats.release(1);
        sleep(STALL).await;
        assert!(small.woken().is_ok());
    });
}

#[test]
fn a_release_that_is_too_small_for_a_neglected_first_waiter_soon_serves_the_second() {
    paused(async || {
        let seats = Synchronizer::with_fairness(Seats, 0, Leased);
        let (mut large, mut small) = (queue(seats.acquire(2)), queue(seats.acquire(1)));
        // By the end, the next recheck is hundreds of ticks away.
        for _ in 0..600 {
            sleep(TICK).await;
            assert!(large.poll().is_pending());
        }
        seats.release(1);
        sleep(STALL).await;
        assert!(small.woken().is_ok());
    });
}

#[test]
fn waiters_who_are_polled_after_a_stall_keep_their_order() {
    paused(async || {
        let limiter = RateLimiter::new(Rate::per_second(10));
        limiter.try_acquire_many(10).unwrap();
        let mut waiters: Vec<_> = (0..5).map(|_| queue(limiter.acquire())).collect();
        // The runtime is blocked, and then polls them in the order in which they were woken.
        sleep(Duration::from_millis(350)).await;
        assert!(waiters[0].woken().is_ok());
        assert!(waiters[4].poll().is_pending());
        assert_eq!(limiter.queue_len(), 4);
        assert!(waiters[1].woken().is_ok() && waiters[2].woken().is_ok());
    });
}

/// Rejects a request of zero once the state is not zero. All others wait, and the first ruling after
/// `interlude` is set runs that closure.
struct WithInterlude<'a> {
    interlude: Cell<Option<&'a dyn Fn()>>,
}

impl Policy for WithInterlude<'_> {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        if let Some(interlude) = self.interlude.take() {
            interlude();
        }
        match request.arg() {
            0 if state > 0 => Verdict::reject(Rejection::Closed),
            _ => Verdict::wait(),
        }
    }

    fn release(&self, state: u64, _: Request) -> u64 {
        state
    }
}

/// The queue keeps 128 spare leases. Freeing the surplus renumbers the waiters that the watch sees,
/// and here the watch ticks before the owner has told it again who is first.
#[test]
fn the_watch_still_knows_the_first_waiter_while_spare_leases_are_freed() {
    crate::common::bounded(|| {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = builder.enable_time().start_paused(true).build().unwrap();
        let _inside = runtime.enter();
        let until_the_first_recheck = || runtime.block_on(sleep(4 * TICK + TICK / 2));
        let policy = WithInterlude { interlude: Cell::new(None) };
        let sync = Synchronizer::with_fairness(policy, 0, Leased);
        let mut rejected: Vec<_> = (0..129).map(|_| queue(sync.acquire(0))).collect();
        let waits = [1, 2].map(|wanted| queue(sync.acquire(wanted)));
        sync.update(|_| Some(1)).unwrap();
        while rejected.len() > 1 {
            rejected.pop();
        }
        sync.policy().interlude.set(Some(&until_the_first_recheck));
        drop(rejected);
        assert_eq!(woken(&waits), [0]);
    });
}
