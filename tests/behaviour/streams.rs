//! Permits and tokens for streams.

use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use aqs::{ManualClock, Rate, RateLimiter, Semaphore};
use futures::{StreamExt, channel::mpsc};

use crate::common::{at_once, queue};

#[test]
fn a_paced_stream_takes_no_token_while_it_is_idle_or_once_it_has_ended() {
    let clock = ManualClock::new();
    let limiter = RateLimiter::with_clock(Rate::per_second(1), clock.clone());
    let (sender, jobs) = mpsc::unbounded();
    let mut paced = Box::pin(jobs.then(async |job| limiter.acquire().await.map(|()| job)));
    let others_get_the_next_token = || {
        assert_eq!(limiter.queue_len(), 0);
        clock.advance(Duration::from_secs(1));
        assert_eq!(limiter.try_acquire(), Ok(()));
    };

    limiter.try_acquire().unwrap();
    let mut next = queue(paced.next());
    others_get_the_next_token();

    sender.unbounded_send("job").unwrap();
    assert!(next.poll().is_pending());
    clock.advance(Duration::from_secs(1));
    assert_eq!(next.woken(), Some(Ok("job")));

    drop(sender);
    assert_eq!(at_once(paced.next()), None);
    others_get_the_next_token();
}

#[test]
fn a_permit_stream_gives_as_many_as_its_latest_poll_asked_for() {
    let mut permits = Arc::new(Semaphore::new(0)).permits();
    let semaphore = Arc::clone(permits.semaphore());
    drop(queue(poll_fn(|cx| permits.poll_acquire_many(cx, 3))));
    let mut behind = queue(semaphore.acquire());
    semaphore.add_permits(3);
    drop(queue(poll_fn(|cx| permits.poll_acquire_many(cx, 4))));
    drop(behind.woken());
    let two = at_once(poll_fn(|cx| permits.poll_acquire_many(cx, 2))).unwrap();
    assert_eq!((two.num_permits(), semaphore.available_permits()), (2, 1));
}
