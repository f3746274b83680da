//! What a watermark adds to the other gates: each waiter has a level of its own.

use std::time::Duration;

use aqs::{WaitError, Watermark};

use crate::common::{at_once, bounded, queue, scaled};

#[test]
fn it_takes_any_level_and_never_goes_back() {
    let mark = Watermark::new(5);
    mark.advance_to(3);
    assert_eq!(
        (mark.get(), at_once(mark.wait_for(0)), at_once(mark.wait_for(5))),
        (5, Ok(()), Ok(()))
    );

    let mut highest = queue(mark.wait_for(u64::MAX));
    mark.advance_to(u64::MAX - 1);
    highest.assert_waits();
    mark.advance_to(u64::MAX);
    assert_eq!(highest.woken(), Ok(()));
}

#[test]
fn an_advance_wakes_only_those_who_are_due_in_whatever_order_they_came() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mark = Watermark::new(0);
    let levels = (0..scaled(1000, 20)).map(|_| rng.u64(1..=100));
    let mut waiters: Vec<_> = levels.map(|level| (level, queue(mark.wait_for(level)))).collect();
    for step in (0..=105).step_by(7) {
        mark.advance_to(step);
        waiters.retain_mut(|(level, waiter)| {
            if *level <= step {
                assert_eq!(waiter.woken(), Ok(()))
            } else {
                waiter.assert_waits()
            }
            *level > step
        });
        assert_eq!(mark.queue_len(), waiters.len());
    }
    assert!(waiters.is_empty());
}

#[test]
fn very_many_join_leave_and_pass_in_any_order() {
    bounded(|| {
        let count = scaled(100_000, 50) as u64;
        let mut levels = Vec::from_iter(1..=count);
        fastrand::Rng::with_seed(2).shuffle(&mut levels);
        let mark = Watermark::new(0);
        let mut waiters = Vec::from_iter(levels.into_iter().map(|it| queue(mark.wait_for(it))));
        waiters.truncate(waiters.len() / 2);
        assert_eq!(mark.queue_len(), waiters.len());
        (1..=count).for_each(|level| mark.advance_to(level));
        assert!(waiters.iter_mut().all(|waiter| waiter.woken().is_ok()));
    });
}

#[test]
fn closing_fails_only_the_levels_that_were_not_reached() {
    let mark = Watermark::new(0);
    let [mut reached, mut missed, mut leaving] = [1, 2, 2].map(|level| queue(mark.wait_for(level)));
    mark.advance_to(1);
    mark.close();
    mark.advance_to(2);
    assert_eq!((mark.get(), mark.is_closed(), mark.queue_len()), (1, true, 0));
    assert_eq!(reached.woken(), Ok(()));
    assert!(missed.woken().is_err());
    assert!(leaving.give_up().unwrap().is_err());
    assert_eq!(at_once(mark.wait_for(1)), Ok(()));
    assert!(matches!(at_once(mark.wait_for(2).timeout(Duration::MAX)), Err(WaitError::Failed(_))));
}
