//! A timeout, a deadline or a signal adds no `Result` to one that this crate made.

use std::convert::Infallible;
use std::error::Error;
use std::future::{pending, ready};
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use aqs::*;

use crate::common::{at_once, bounded};

const NOW: Duration = Duration::ZERO;
const MINUTE: Duration = Duration::from_secs(60);

type Boxed = Box<dyn Error + Send + Sync>;

#[test]
fn one_question_mark_stops_a_refused_request() {
    async fn work(bulkhead: &Bulkhead) -> Result<(), Boxed> {
        let _permit = bulkhead.acquire().timeout(MINUTE).await?;
        Ok(())
    }
    let full = Bulkhead::new(1, 0);
    let _running = full.try_acquire().unwrap();
    assert_eq!(at_once(work(&full)).unwrap_err().to_string(), BulkheadError::Full.to_string());
}

/// Checks each limit, and a chain of all three, on a wait that fails at once.
macro_rules! assert_flat {
    ($($wait:expr),+ $(,)?) => {$(
        let soon = Instant::now() + MINUTE;
        let never = pending::<()>;
        assert!(matches!(at_once($wait.timeout(MINUTE)), Err(WaitError::Failed(_))));
        assert!(matches!(at_once($wait.deadline(soon)), Err(WaitError::Failed(_))));
        assert!(matches!(at_once($wait.until(never())), Err(WaitError::Failed(_))));
        let chained = $wait.until(never()).timeout(MINUTE).deadline(soon);
        assert!(matches!(at_once(chained), Err(WaitError::Failed(_))));
    )+};
}

#[test]
fn every_closed_limit_fails_flat() {
    let semaphore = Arc::new(Semaphore::new(1));
    semaphore.close();
    assert_flat!(semaphore.acquire(), Arc::clone(&semaphore).acquire_owned());

    let bulkhead = Arc::new(Bulkhead::new(1, 1));
    bulkhead.close();
    assert_flat!(bulkhead.acquire(), Arc::clone(&bulkhead).acquire_owned());

    let adaptive = Arc::new(AdaptiveBulkhead::new(MINUTE));
    adaptive.close();
    assert_flat!(
        adaptive.acquire(),
        Arc::clone(&adaptive).acquire_owned(),
        adaptive.run(ready(()))
    );

    let limiter = RateLimiter::new(Rate::per_second(1));
    limiter.close();
    assert_flat!(limiter.acquire(), limiter.acquire_within(1, MINUTE), limiter.reserve(1));

    #[cfg(feature = "keyed")]
    {
        let limiter = KeyedRateLimiter::new(Rate::per_second(1));
        limiter.close();
        assert_flat!(
            limiter.acquire(&1),
            limiter.acquire_within(&1, 1, MINUTE),
            limiter.reserve(&1, 1)
        );
    }
}

#[test]
fn every_broken_barrier_fails_flat() {
    let barrier = CyclicBarrier::new(2);
    assert!(matches!(at_once(barrier.wait().timeout(NOW)), Err(WaitError::TimedOut(()))));
    assert_flat!(barrier.wait());

    let phaser = Phaser::new(2);
    phaser.terminate();
    assert_flat!(phaser.arrive_and_wait(), phaser.wait_for_advance(0));
}

#[test]
fn every_misuse_of_a_reentrant_lock_fails_flat() {
    let mut me = Owner::new();
    let rwlock = ReentrantRwLock::new(());
    let _reading = rwlock.try_read(&mut me).unwrap();
    assert_flat!(rwlock.write(&mut me));

    let lock = ReentrantLock::new(());
    let condvar = Condvar::new();
    let _outer = lock.try_lock(&mut me).unwrap();
    let mut nested = || lock.try_lock(&mut me).unwrap();
    assert_flat!(
        condvar.wait(nested()),
        condvar.wait_while(nested(), |_| true),
        condvar.wait_timeout(nested(), MINUTE),
        condvar.wait_timeout_while(nested(), MINUTE, |_| true),
    );
}

#[test]
fn a_chain_names_the_limit_that_was_hit() {
    let empty = Semaphore::new(0);
    let wait = empty.acquire().until(ready(())).timeout(MINUTE);
    assert_eq!(at_once(wait).unwrap_err(), WaitError::<AcquireError>::Interrupted(()));

    let mutex = Mutex::new(());
    let _held: Result<MutexGuard<'_, ()>, TimedOut> = at_once(mutex.lock().timeout(NOW));
    let wait = mutex.lock().timeout(NOW).until(pending::<()>());
    assert_eq!(at_once(wait).unwrap_err(), WaitError::<Infallible>::TimedOut(()));
}

#[test]
fn a_chain_hands_back_the_guard_that_it_was_given() {
    let mutex = Mutex::new(7);
    let condvar = Condvar::new();
    let wait = condvar.wait(mutex.try_lock().unwrap()).timeout(MINUTE).until(ready(()));
    assert!(matches!(at_once(wait), Err(WaitError::Interrupted(guard)) if *guard == 7));
}

#[test]
fn a_users_own_result_stays_inside_unless_it_is_marked() {
    let cell = OnceCell::<u8>::new();
    let init = || cell.get_or_try_init(async || Err("mine"));
    assert_eq!(at_once(init().timeout(NOW)), Ok::<_, TimedOut>(Err("mine")));
    assert_eq!(at_once(init().timeout(NOW).until(ready(()))), Ok(Err("mine")));
    assert_eq!(at_once(init().fallible().timeout(NOW)), Err(WaitError::Failed("mine")));

    let adaptive = AdaptiveBulkhead::new(MINUTE);
    let run = adaptive.run(ready(Err::<(), _>("mine"))).timeout(NOW);
    assert_eq!(at_once(run), Ok::<_, WaitError<BulkheadError>>(Err("mine")));
}

#[test]
fn as_an_io_error_only_a_timeout_has_a_kind() {
    let kind = |error: WaitError<BulkheadError>| io::Error::from(error).kind();
    assert_eq!(kind(WaitError::TimedOut(())), io::ErrorKind::TimedOut);
    assert_eq!(kind(WaitError::Interrupted(())), io::ErrorKind::Other);
    assert_eq!(kind(WaitError::Failed(BulkheadError::Full)), io::ErrorKind::Other);
}

/// The compiler proves `Send` for a borrow of any lifetime, which bounds on a type can defeat.
#[test]
#[cfg_attr(miri, ignore = "the runtimes poll the operating system")]
fn flat_waits_can_be_spawned_on_a_runtime() {
    let task = async {
        let stop = Event::new();
        let limiter = RateLimiter::new(Rate::per_second(9));
        let () = limiter.acquire().timeout(NOW).until(stop.wait()).await?;
        let bulkhead = Bulkhead::new(1, 0);
        let _: BulkheadPermit<'_> = bulkhead.acquire().until(stop.wait()).timeout(NOW).await?;
        let adaptive = AdaptiveBulkhead::new(MINUTE);
        let () = adaptive.run(async { stop.set() }).timeout(NOW).await?;
        let mut me = Owner::new();
        let lock = ReentrantLock::new(());
        let held = lock.lock(&mut me).await;
        Ok::<_, Boxed>(Condvar::new().wait(held).timeout(NOW).await.is_err())
    };
    assert!(bounded(|| smol::block_on(smol::spawn(task))).unwrap());
}
