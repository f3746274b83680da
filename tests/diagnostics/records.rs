//! What a snapshot says of each primitive, in each form.

use std::future::{pending, ready};
use std::sync::Arc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use aqs::diagnostics::{Party, Want, snapshot};
use aqs::*;

use crate::common::{Probe, Seats, at_once, queue};
use crate::{HOUR, MOMENT, advance, alone, holding, keeping, lines, the_primitive};

fn wants(parties: &[Party]) -> Vec<Want> {
    parties.iter().map(Party::want).collect()
}

/// Asserts that there is one primitive, and that it and all its parties are from the caller's line.
#[track_caller]
fn assert_shows(kind: &str, holders: &[Want], waiters: &[Want]) {
    let (primitive, here) = (the_primitive(), std::panic::Location::caller());
    assert_eq!(primitive.kind(), kind);
    assert_eq!((&*wants(primitive.holders()), &*wants(primitive.waiters())), (holders, waiters));
    let parties = primitive.holders().iter().chain(primitive.waiters());
    for place in parties.map(Party::location).chain([primitive.location()]) {
        assert_eq!((place.file(), place.line()), (here.file(), here.line()), "{primitive}");
    }
}

/// Makes a primitive, runs the steps and keeps what they give, and checks the snapshot.
macro_rules! case {
    ($it:ident = $new:expr, $kind:literal, [$($step:expr),*], $holders:expr, $waiters:expr) => {{
        let $it = $new;
        let kept = ($($step,)*);
        assert_shows($kind, &$holders, &$waiters);
        drop(kept);
        assert!(snapshot().primitives().is_empty());
    }};
}

#[test]
#[rustfmt::skip]
fn every_lock_shows_the_users_lines() {
    use Want::*;
    let _alone = alone();
    case!(m = Mutex::new(0), "Mutex", [at_once(m.lock()), queue(m.lock())], [Lock], [Lock]);
    case!(m = Mutex::<u8>::default(), "Mutex", [m.try_lock(), queue(m.lock().timeout(HOUR))], [Lock], [Lock]);
    case!(m = Mutex::from(0), "Mutex", [m.lock().block()], [Lock], []);
    case!(m = Mutex::const_new(0), "Mutex", [m.blocking_lock()], [Lock], []);
    case!(m = Arc::new(Mutex::new(0)), "Mutex", [m.clone().try_lock_owned(), queue(m.clone().lock_owned())], [Lock], [Lock]);
    case!(m = Mutex::new((1, 2)), "Mutex", [MutexGuard::map(m.try_lock().unwrap(), |it| &mut it.0)], [Lock], []);
    case!(m = Mutex::new(0), "Mutex", [Probe::new(m.lock()).give_up()], [Lock], []);

    case!(l = RwLock::new(0), "RwLock", [at_once(l.read()), queue(l.write()), queue(l.upgradable_read())], [Read], [Write, UpgradableRead]);
    case!(l = RwLock::<u8>::default(), "RwLock", [l.try_write(), queue(l.read())], [Write], [Read]);
    case!(l = RwLock::with_max_readers(0, 2), "RwLock", [l.try_read(), l.blocking_read()], [Read, Read], []);
    case!(l = RwLock::from(0), "RwLock", [l.try_upgradable_read()], [UpgradableRead], []);
    case!(l = Arc::new(RwLock::new(0)), "RwLock", [l.clone().try_write_owned(), queue(l.clone().read_owned()), queue(l.clone().write_owned())], [Write], [Read, Write]);
    case!(l = Arc::new(RwLock::new(0)), "RwLock", [l.clone().try_upgradable_read_owned(), queue(l.clone().upgradable_read_owned())], [UpgradableRead], [UpgradableRead]);
    case!(l = Arc::new(RwLock::new(0)), "RwLock", [l.clone().try_read_owned()], [Read], []);

    let (mut me, mut you) = (Owner::new(), Owner::new());
    case!(l = ReentrantLock::new(0), "ReentrantLock", [l.try_lock(&mut me), l.try_lock(&mut me), at_once(l.lock(&mut me)), queue(l.lock(&mut you))], [Lock; 3], [Lock]);
    case!(l = ReentrantRwLock::new(0), "ReentrantRwLock", [l.try_read(&mut me), queue(l.write(&mut you))], [Read], [Write]);
    case!(l = ReentrantRwLock::<u8>::default(), "ReentrantRwLock", [l.try_write(&mut me), queue(l.read(&mut you))], [Write], [Read]);
}

#[test]
#[rustfmt::skip]
fn every_other_primitive_shows_the_users_lines() {
    use Want::{Init, Notification, Opening, Permits, Ticket};
    let _alone = alone();
    case!(s = Semaphore::new(3), "Semaphore", [s.try_acquire_many(3), queue(s.acquire()), queue(s.acquire_many(2))], [Permits(3)], [Permits(1), Permits(2)]);
    case!(s = Arc::new(Semaphore::new(2)), "Semaphore", [s.try_acquire(), s.clone().try_acquire_owned(), queue(s.clone().acquire_owned())], [Permits(1); 2], [Permits(1)]);
    case!(s = Arc::new(Semaphore::new(0)).permits(), "Semaphore", [queue(futures::StreamExt::into_future(s))], [], [Permits(1)]);
    case!(b = Bulkhead::new(1, 5), "Bulkhead", [b.try_acquire(), queue(b.acquire())], [Permits(1)], [Permits(1)]);
    case!(b = Arc::new(Bulkhead::new(1, 5)), "Bulkhead", [b.clone().try_acquire_owned(), queue(b.clone().acquire_owned())], [Permits(1)], [Permits(1)]);

    case!(b = Barrier::new(2), "Barrier", [queue(b.wait())], [], [Opening]);
    case!(b = CyclicBarrier::new(2), "CyclicBarrier", [queue(b.wait())], [], [Opening]);
    case!(p = Phaser::new(2), "Phaser", [queue(p.arrive_and_wait()), queue(p.wait_for_advance(0))], [], [Opening; 2]);
    case!(l = CountDownLatch::new(1), "CountDownLatch", [queue(l.wait())], [], [Opening]);
    case!(w = Watermark::new(0), "Watermark", [queue(w.wait_for(7))], [], [Want::Level(7)]);
    case!(e = Event::default(), "Event", [queue(e.wait())], [], [Opening]);
    case!(g = WaitGroup::new(), "WaitGroup", [g.ticket().clone(), queue(g.wait())], [Ticket], [Opening]);
    case!(g = Arc::new(WaitGroup::default()), "WaitGroup", [g.clone().ticket_owned().clone()], [Ticket], []);
    case!(c = SetOnce::<u8>::new(), "SetOnce", [queue(c.wait())], [], [Opening]);
    case!(c = OnceCell::<u8>::default(), "OnceCell", [queue(c.get_or_init(pending)), queue(c.get_or_try_init(|| ready(Err(()))))], [Init], [Init]);
    case!(n = Arc::new(Notify::new()), "Notify", [queue(n.notified()), queue(n.clone().notified_owned())], [], [Notification; 2]);

    let m = Mutex::new(());
    case!(c = Condvar::default(), "Condvar", [queue(c.wait(m.try_lock().unwrap())), queue(c.wait_timeout_while(m.try_lock().unwrap(), HOUR, |()| true))], [], [Notification; 2]);
    case!(c = Condition::new(), "Condition", [queue(c.listen())], [], [Notification]);
    let asked = [Request::Shared(2), Request::Exclusive(1)].map(Want::Request);
    case!(s = Synchronizer::new(Seats, 2), "Synchronizer", [s.try_acquire_shared(2), queue(s.acquire(1))], [asked[0]], [asked[1]]);
    case!(s = Arc::new(Synchronizer::new(Seats, 2)), "Synchronizer", [s.clone().try_acquire_shared_owned(2), queue(s.clone().acquire_owned(1))], [asked[0]], [asked[1]]);
}

#[test]
#[rustfmt::skip]
fn a_limiter_shows_as_itself() {
    use Want::Tokens;
    let _alone = alone();
    let rate = Rate::new(3, HOUR);
    case!(l = RateLimiter::new(rate), "RateLimiter", [l.try_acquire_many(3), queue(l.acquire_many(2)), queue(l.acquire())], [], [Tokens(2), Tokens(1)]);
    case!(l = RateLimiter::new(rate), "RateLimiter", [l.try_acquire_many(3), queue(l.acquire_within(2, HOUR))], [], [Tokens(2)]);
    case!(l = RateLimiter::new(rate), "RateLimiter", [l.try_acquire_many(3), queue(l.reserve(2))], [], [Tokens(2)]);
    case!(l = Arc::<RateLimiter>::from(rate), "RateLimiter", [l.try_acquire_many(3), queue(futures::StreamExt::into_future(l.clone().ticks()))], [], [Tokens(1)]);
}

#[test]
#[cfg(feature = "keyed")]
#[rustfmt::skip]
fn a_keyed_type_shows_as_itself() {
    use Want::{Lock, Permits, Tokens};
    let _alone = alone();
    case!(m = KeyedMutex::<u8>::new(), "KeyedMutex", [m.try_lock(&1), queue(m.lock(&1))], [Lock], [Lock]);
    case!(m = Arc::new(KeyedMutex::<u8>::default()), "KeyedMutex", [m.clone().try_lock_owned(&1), queue(m.clone().lock_owned(&1))], [Lock], [Lock]);
    case!(m = KeyedMutex::<u8>::new(), "KeyedMutex", [at_once(m.lock_many([&1])), queue(m.lock_many([&1]))], [Lock], [Lock]);
    case!(l = KeyedRwLock::<u8>::new(), "KeyedRwLock", [l.try_read(&1), queue(l.write(&1))], [Want::Read], [Want::Write]);
    case!(f = SingleFlight::<u8, u8>::new(), "SingleFlight", [queue(f.run(&1, pending))], [], [Want::Result]);
    case!(l = KeyedRateLimiter::<u8>::new(Rate::new(1, HOUR)), "KeyedRateLimiter", [l.try_acquire(&1), queue(l.reserve(&1, 1))], [], [Tokens(1)]);
    case!(s = KeyedSemaphore::<u8>::new(2), "KeyedSemaphore", [s.try_acquire(&1), queue(s.acquire_many(&1, 2))], [Permits(1)], [Permits(2)]);
    case!(l = KeyedRateLimiter::<u8>::new(Rate::new(1, HOUR)), "KeyedRateLimiter", [l.try_acquire(&1), queue(l.acquire_within(&1, 1, HOUR))], [], [Tokens(1)]);
    case!(l = KeyedRateLimiter::<u8>::new(Rate::new(1, HOUR)), "KeyedRateLimiter", [l.try_acquire(&1), queue(l.acquire(&1))], [], [Tokens(1)]);
}

#[test]
fn waiters_are_listed_in_the_order_of_the_queue() {
    let _alone = alone();
    let semaphore = Semaphore::new(0);
    let mut waits: Vec<_> = (1..=300).map(|n| Probe::new(semaphore.acquire_many(n))).collect();
    waits.iter_mut().rev().for_each(Probe::assert_waits);
    let expected: Vec<_> = (1..=300).rev().map(Want::Permits).collect();
    assert_eq!(wants(the_primitive().waiters()), expected);
}

#[test]
fn a_crowd_from_one_line_prints_as_one_line() {
    let _alone = alone();
    let event = Event::new();
    let _crowds: Vec<_> = (0..10_000).map(|_| [queue(event.wait()), queue(event.wait())]).collect();
    let _loner = queue(event.wait());
    let dump = snapshot().to_string();
    let counted: Vec<_> = dump.lines().map(|line| line.starts_with("  10000 like this")).collect();
    assert_eq!(counted, [false, true, true, false], "{dump}");
}

#[test]
fn ages_need_no_earlier_snapshot() {
    let _alone = alone();
    let (mutex, start) = (Mutex::new(()), Instant::now());
    let _guard = mutex.try_lock();
    sleep(MOMENT);
    let _waiter = queue(mutex.lock());
    sleep(MOMENT);
    let mutex = the_primitive();
    let (held, waited) = (mutex.holders()[0].age(), mutex.waiters()[0].age());
    assert!(waited >= MOMENT - MOMENT / 100 && held >= waited + MOMENT, "{mutex}");
    assert!(held <= start.elapsed() + Duration::from_secs(1), "{mutex}");
}

#[test]
fn a_hold_follows_its_guard_through_splits_and_merges() {
    let _alone = alone();
    let semaphore = Semaphore::new(9);
    let (mut five, line) = (semaphore.try_acquire_many(5).unwrap(), line!());
    let two = five.split(2).unwrap();
    let mut held = wants(the_primitive().holders());
    held.sort_by_key(ToString::to_string);
    assert_eq!(held, [Want::Permits(2), Want::Permits(3)]);
    assert_eq!(lines(the_primitive().holders()), [line; 2]);

    five.merge(two);
    five.merge(semaphore.try_acquire().unwrap());
    assert_eq!(wants(the_primitive().holders()), [Want::Permits(6)]);
    five.forget();
    assert!(snapshot().primitives().is_empty());
}

#[test]
fn a_hold_follows_its_guard_up_and_down() {
    let _alone = alone();
    let lock = RwLock::new(());
    let (upgradable, line) = (lock.try_upgradable_read().unwrap(), line!());
    let reader = lock.try_read().unwrap();
    let _writer = queue(lock.write());
    let mut upgrade = queue(RwLockUpgradableReadGuard::upgrade(upgradable));
    assert_eq!(wants(the_primitive().waiters()), [Want::Upgrade, Want::Write]);
    assert_eq!(lines(the_primitive().waiters()), [line + 3, line + 2]);

    drop(reader);
    let writing = upgrade.woken();
    assert_eq!(wants(the_primitive().holders()), [Want::Write]);
    assert_eq!(wants(the_primitive().waiters()), [Want::Write]);
    let _reading = writing.downgrade();
    assert_eq!(wants(the_primitive().holders()), [Want::Read]);
    assert_eq!(lines(the_primitive().holders()), [line]);
}

#[test]
fn a_reentrant_hold_is_known_by_the_guards_that_are_left() {
    let _alone = alone();
    let (lock, mut me) = (ReentrantRwLock::new(()), Owner::new());
    let outer = lock.try_write(&mut me).unwrap();
    let (_inner, line) = (lock.try_read(&mut me).unwrap(), line!());
    drop(outer);
    assert_eq!(wants(the_primitive().holders()), [Want::Read]);
    assert_eq!(lines(the_primitive().holders()), [line]);
}

#[test]
fn a_guard_becomes_a_wait_and_a_guard_again() {
    let _alone = alone();
    let (lock, condition) = (Synchronizer::new(Seats, 1), Condition::new());
    let (guard, line) = (lock.try_acquire(1).unwrap(), line!());
    let mut wait = Probe::new(condition.wait(guard));
    assert_eq!(lines(the_primitive().holders()), [line], "it is held until the first poll");

    wait.assert_waits();
    assert_eq!((the_primitive().kind(), the_primitive().holders().len()), ("Condition", 0));

    let signaller = lock.try_acquire(1).unwrap();
    let earlier = queue(lock.acquire(1));
    condition.signal(&signaller);
    assert_eq!(the_primitive().kind(), "Synchronizer");
    assert_eq!(lines(the_primitive().waiters()), [line + 8, line + 1]);

    drop((signaller, earlier));
    let _guard = wait.woken();
    assert_eq!(lines(the_primitive().holders()), [line + 1]);
    assert!(the_primitive().waiters().is_empty());
}

#[test]
fn a_notified_waiter_queues_for_its_reentrant_lock() {
    let _alone = alone();
    let (lock, condvar) = (ReentrantLock::new(()), Condvar::new());
    let mut wait = queue(condvar.wait(lock.try_lock(&mut Owner::new()).unwrap()));
    assert_eq!(the_primitive().kind(), "Condvar");
    let other = lock.try_lock(&mut Owner::new()).unwrap();
    condvar.notify_one();
    advance!(wait);
    assert_eq!(wants(the_primitive().waiters()), [Want::Lock]);
    drop(other);
    let _guard = wait.woken();
    assert_eq!((the_primitive().holders().len(), the_primitive().waiters().len()), (1, 0));
}

#[test]
fn a_wait_that_is_over_or_was_never_polled_is_not_listed() {
    let _alone = alone();
    let semaphore = Semaphore::new(0);
    let (_unpolled, mut given_up) = (semaphore.acquire(), queue(semaphore.acquire()));
    assert!(given_up.give_up().is_err());
    let mut refused = queue(semaphore.acquire());
    semaphore.close();
    assert!(refused.woken().is_err());
    assert!(snapshot().primitives().is_empty());
}

#[test]
fn a_task_is_whoever_polls() {
    let _alone = alone();
    let (mine, yours) = (Mutex::new(()), Mutex::new(()));
    let (_you, mut me) = (keeping(yours.lock()), holding(mine.lock(), yours.lock()));
    advance!(me);
    let tasks = || {
        let snapshot = snapshot();
        let [yours, mine] = snapshot.primitives() else { panic!("{snapshot}") };
        [&yours.holders()[0], &yours.waiters()[0], &mine.holders()[0]].map(|it| it.task().clone())
    };
    let [you, waiter, holder] = tasks();
    assert!(you != waiter && waiter == holder);

    assert!(me.poll_with(std::task::Waker::noop()).is_pending());
    assert_ne!(tasks()[1], waiter);
}

#[test]
fn a_thread_that_tries_or_blocks_is_known_by_its_name() {
    let _alone = alone();
    let mutex = Mutex::new(());
    let work = || {
        let holder = || the_primitive().holders()[0].task().clone();
        let trier = mutex.try_lock().map(|_guard| holder()).unwrap();
        let _guard = mutex.lock().block();
        assert_eq!(holder(), trier);
        trier.to_string()
    };
    let clerk = std::thread::Builder::new().name("clerk".into());
    let task = std::thread::scope(|scope| clerk.spawn_scoped(scope, work).unwrap().join().unwrap());
    assert!(task.starts_with("thread ") && task.ends_with(" (clerk)"), "{task}");
}

#[test]
#[cfg(feature = "tokio")]
fn a_tokio_task_is_known_by_its_id() {
    let _alone = alone();
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let task = runtime.spawn(async {
        let semaphore = Semaphore::new(2);
        let _permits = (semaphore.acquire().await, semaphore.try_acquire());
        let _nested = queue(semaphore.acquire());
        let semaphore = the_primitive();
        let parties = semaphore.holders().iter().chain(semaphore.waiters());
        parties.map(|party| party.task().to_string()).collect::<Vec<_>>()
    });
    let name = format!("task {}", task.id());
    assert_eq!(runtime.block_on(task).unwrap(), [&*name; 3]);
}
