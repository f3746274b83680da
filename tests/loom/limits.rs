//! Models of the limits.

use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use aqs::{Bulkhead, BulkheadError, ManualClock, Rate, RateError, RateLimiter, TryRateError};

use crate::harness::{Counter, Task, block_on, model, shared, spawn};

const SECOND: Duration = Duration::from_secs(1);

/// One token a second, and none left of a burst of two.
fn emptied() -> (Arc<RateLimiter<ManualClock>>, ManualClock) {
    let clock = ManualClock::new();
    let limiter = RateLimiter::with_clock(Rate::per_second(1).with_burst(2), clock.clone());
    limiter.try_acquire_many(2).unwrap();
    // Builds the queues' atomics.
    drop(Task::queued(limiter.acquire()));
    (shared(limiter), clock)
}

#[test]
fn racing_tries_take_every_token_once() {
    model(|| {
        let (limiter, clock) = emptied();
        clock.advance(SECOND * 2);
        let others = [(); 2].map(|()| spawn(&limiter, |limiter| limiter.try_acquire().is_ok()));
        let mine = limiter.try_acquire().is_ok();
        let theirs = others.map(|other| other.join().unwrap());
        assert_eq!(theirs.into_iter().chain([mine]).filter(|&took| took).count(), 2);
    });
}

#[test]
fn a_refused_try_that_races_a_refill_loses_and_makes_no_token() {
    model(|| {
        let (limiter, clock) = emptied();
        let refused = spawn(&limiter, |limiter| limiter.try_acquire_many(2).is_err());
        assert_eq!(limiter.available_tokens(), 0);
        clock.advance(SECOND);
        assert_eq!(limiter.try_acquire(), Ok(()));
        assert!(refused.join().unwrap());
        clock.advance(SECOND);
        assert_eq!(limiter.available_tokens(), 1);
    });
}

#[test]
fn tries_that_race_a_pause_come_wholly_before_or_after_it() {
    model(|| {
        let (limiter, clock) = emptied();
        clock.advance(SECOND * 2);
        let other = spawn(&limiter, |limiter| [(); 2].map(|()| limiter.try_acquire()));
        limiter.pause_for(SECOND * 5);
        assert!(limiter.try_acquire().is_err());
        let (answers, paused) =
            (other.join().unwrap(), TryRateError::RateLimited { retry_after: SECOND * 5 });
        let left = match answers {
            [Ok(()), Ok(())] => 0,
            [Ok(()), Err(error)] if error == paused => 1,
            // A pause leaves at most one token.
            [Err(first), Err(second)] if [first, second] == [paused; 2] => 1,
            _ => panic!("{answers:?}"),
        };
        clock.advance(SECOND * 5);
        assert_eq!(limiter.available_tokens(), left);
    });
}

#[test]
fn a_remembered_refusal_does_not_outlast_tokens_that_came_back() {
    model(|| {
        let (limiter, clock) = emptied();
        clock.advance(SECOND);
        let reservation = limiter.try_reserve(1).unwrap();
        let tries = |limiter: Arc<RateLimiter<_>>| [(); 2].map(|()| limiter.try_acquire());
        let other = spawn(&limiter, tries);
        drop(reservation);
        let mine = limiter.try_acquire();
        let mut answers = Vec::from(other.join().unwrap());
        answers.push(mine);
        answers.retain(|&answer| answer != Err(TryRateError::RateLimited { retry_after: SECOND }));
        assert_eq!(answers, [Ok(())]);
    });
}

#[test]
fn tokens_that_come_back_race_the_first_waiters_sleep() {
    model(|| {
        let (limiter, clock) = emptied();
        clock.advance(SECOND);
        let reservation = limiter.try_reserve(1).unwrap();
        let waiter = spawn(&limiter, |limiter| block_on(limiter.acquire()));
        drop(reservation);
        assert_eq!(waiter.join().unwrap(), Ok(()));
    });
}

#[test]
fn two_waiters_are_served_as_the_clock_moves() {
    model(|| {
        let (limiter, clock) = emptied();
        let first = Task::queued(limiter.acquire());
        let second = spawn(&limiter, |limiter| block_on(limiter.acquire()));
        assert_eq!(limiter.available_tokens(), 0);
        clock.advance(SECOND * 2);
        assert_eq!((first.finish(), second.join().unwrap()), (Ok(()), Ok(())));
        assert_eq!((limiter.available_tokens(), limiter.queue_len()), (0, 0));
    });
}

#[test]
fn a_try_does_not_slip_into_a_hand_over() {
    model(|| {
        let (limiter, clock) = emptied();
        let [first, second] = [(); 2].map(|()| Task::queued(limiter.acquire()));
        clock.advance(SECOND * 2);
        let late = spawn(&limiter, |limiter| limiter.try_acquire());
        assert_eq!((first.finish(), second.finish()), (Ok(()), Ok(())));
        assert!(late.join().unwrap().is_err());
    });
}

#[test]
fn a_dropped_first_waiter_does_not_strand_a_newcomer() {
    model(|| {
        let (limiter, clock) = emptied();
        let large = Task::queued(limiter.acquire_many(2));
        clock.advance(SECOND);
        let small = spawn(&limiter, |limiter| block_on(limiter.acquire()));
        drop(large);
        assert_eq!(small.join().unwrap(), Ok(()));
    });
}

#[test]
fn a_pause_races_the_first_poll_of_a_wait_with_a_limit() {
    model(|| {
        let (limiter, _clock) = emptied();
        let _ahead = Task::queued(limiter.acquire());
        let pauser = spawn(&limiter, |limiter| limiter.pause_for(SECOND * 9));
        let mut bounded = Task::new(limiter.acquire_within(1, SECOND * 2));
        let poll = bounded.poll();
        pauser.join().unwrap();
        let outcome = if poll.is_ready() { poll } else { bounded.finish().into() };
        assert_eq!(outcome, Err(TryRateError::RateLimited { retry_after: SECOND * 11 }).into());
    });
}

#[test]
fn closing_a_limiter_races_first_polls() {
    model(|| {
        let (limiter, _clock) = emptied();
        let closer = spawn(&limiter, |limiter| limiter.close());
        let mut waits = [(); 2].map(|()| Task::new(limiter.acquire()));
        let polls = waits.each_mut().map(Task::poll);
        for (wait, poll) in waits.into_iter().zip(polls).rev() {
            let outcome = if poll.is_ready() { poll } else { wait.finish().into() };
            assert_eq!(outcome, Err(RateError::Closed).into());
        }
        closer.join().unwrap();
    });
}

#[test]
fn a_new_rate_races_the_first_waiters_sleep() {
    model(|| {
        let (limiter, _clock) = emptied();
        let setter = spawn(&limiter, |limiter| limiter.set_rate(Rate::per_second(1)));
        assert_eq!(block_on(limiter.acquire_many(2)), Err(RateError::ExceedsBurst));
        setter.join().unwrap();
    });
}

fn assert_idle(bulkhead: &Bulkhead) {
    assert_eq!((bulkhead.running(), bulkhead.waiting()), (0, 0));
}

#[test]
fn all_who_fit_in_a_bulkhead_run_one_at_a_time() {
    fn visit(room: &(Bulkhead, Counter)) {
        let _permit = block_on(room.0.acquire()).unwrap();
        room.1.bump();
    }

    model(|| {
        let room = shared((Bulkhead::new(1, 2), Counter::default()));
        let others = [(); 2].map(|()| spawn(&room, |room| visit(&room)));
        visit(&room);
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_eq!(room.1.get(), 3);
        assert_idle(&room.0);
    });
}

#[test]
fn newcomers_during_a_hand_over_are_counted() {
    model(|| {
        let bulkhead = shared(Bulkhead::new(1, 1));
        let held = Arc::clone(&bulkhead).try_acquire_owned().unwrap();
        let first = Task::queued(bulkhead.acquire());
        let releaser = loom::thread::spawn(move || drop(held));
        drop(first);
        let mut waits = [(); 3].map(|()| Task::new(bulkhead.acquire()));
        let polls = waits.each_mut().map(Task::poll);
        releaser.join().unwrap();
        let admitted = polls.iter().filter(|poll| !matches!(poll, Poll::Ready(Err(_))));
        assert_eq!(admitted.count(), 1 + bulkhead.waiting());
        assert!(bulkhead.waiting() <= 1);
        drop((polls, waits));
        assert_idle(&bulkhead);
    });
}

#[test]
fn closing_a_bulkhead_races_a_first_poll() {
    model(|| {
        let bulkhead = shared(Bulkhead::new(1, 1));
        let held = bulkhead.try_acquire().unwrap();
        let closer = spawn(&bulkhead, |bulkhead| bulkhead.close());
        assert_eq!(block_on(bulkhead.acquire()).unwrap_err(), BulkheadError::Closed);
        closer.join().unwrap();
        drop(held);
        assert_idle(&bulkhead);
    });
}

#[test]
fn growing_a_bulkhead_races_a_cancel() {
    model(|| {
        let bulkhead = shared(Bulkhead::new(1, 2));
        let held = bulkhead.try_acquire().unwrap();
        let [dropped, kept] = [(); 2].map(|()| Task::queued(bulkhead.acquire()));
        let grower = spawn(&bulkhead, |bulkhead| bulkhead.set_max_running(2));
        drop(dropped);
        drop((kept.finish().unwrap(), held));
        grower.join().unwrap();
        assert_idle(&bulkhead);
    });
}

#[test]
fn a_newcomer_gets_a_free_place_while_a_dispatch_is_finishing() {
    model(|| {
        let bulkhead = shared(Bulkhead::new(1, 1));
        let _held = bulkhead.try_acquire().unwrap();
        let _last = Task::queued(bulkhead.acquire());
        let newcomer = spawn(&bulkhead, |bulkhead| {
            assert!(bulkhead.running() == 1 || bulkhead.try_acquire().is_ok());
        });
        bulkhead.set_max_running(3);
        newcomer.join().unwrap();
    });
}
