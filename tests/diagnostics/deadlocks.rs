//! Cycles that must be found.

use std::sync::Arc;
use std::thread::sleep;

use aqs::Fairness::{Barging, Fifo, Leased};
use aqs::diagnostics::{Want, snapshot};
use aqs::*;
use futures::future::join;

use crate::common::{Seats, queue};
use crate::{
    CERTAIN, HOUR, LIKELY, LONG_HOLD, MOMENT, advance, alone, holding, keeping, lines, problems,
    verdicts,
};

#[test]
fn opposite_orders_name_all_four_lines_and_no_bystander() {
    let _alone = alone();
    for fairness in [Fifo, Barging, Leased] {
        let [a, b] = [(); 2].map(|()| Mutex::with_fairness((), fairness));
        let (first, line) = (a.lock(), line!());
        let mut one = holding(first, b.lock());
        let first = b.lock();
        let mut two = holding(first, a.lock().timeout(HOUR));
        let _bystanders = [queue(a.lock()), queue(b.lock())];
        advance!(one, two);

        assert_eq!(verdicts(), [CERTAIN]);
        let problem = problems().remove(0);
        let shown =
            problem.primitives().iter().map(|it| [lines(it.holders()), lines(it.waiters())]);
        assert_eq!(shown.flatten().flatten().collect::<Vec<_>>(), [0, 3, 2, 1].map(|n| line + n));
        assert!(problem.to_string().contains(&format!("{}:{line}:", file!())), "{problem}");
        assert!(snapshot().problems(HOUR).is_empty());
    }
}

#[test]
fn a_cycle_may_run_through_any_mix() {
    let _alone = alone();
    let (mutex, rwlock, semaphore) = (Mutex::new(()), RwLock::new(()), Semaphore::new(3));
    let (bulkhead, reentrant, cell) =
        (Bulkhead::new(1, 1), ReentrantLock::new(()), OnceCell::new());
    let (mut me, mut you) = (Owner::new(), Owner::new());
    let mut a = holding(mutex.lock(), rwlock.write());
    let mut b = holding(rwlock.read(), semaphore.acquire_many(2));
    let mut c = holding(semaphore.acquire_many(2), bulkhead.acquire());
    let mut d = holding(bulkhead.acquire(), reentrant.lock(&mut me));
    let mut e = holding(reentrant.lock(&mut you), cell.get_or_init(async || ()));
    let _f = queue(cell.get_or_init(async || drop(mutex.lock().await)));
    advance!(a, b, c, d, e);

    assert_eq!(verdicts(), [CERTAIN]);
    let kinds: Vec<_> = problems()[0].primitives().iter().map(|it| it.kind()).collect();
    assert_eq!(kinds, ["Mutex", "RwLock", "Semaphore", "Bulkhead", "ReentrantLock", "OnceCell"]);
}

#[test]
#[cfg(feature = "keyed")]
fn two_keys_are_two_locks() {
    let _alone = alone();
    let (locks, permits) = (KeyedMutex::<u8>::new(), KeyedSemaphore::<u8>::new(1));
    let mut one = holding(locks.lock(&1), locks.lock(&2));
    let mut two = holding(locks.lock(&2), permits.acquire(&1));
    let mut three = holding(permits.acquire(&1), locks.lock(&1));
    advance!(one, two);
    assert_eq!(verdicts(), [LONG_HOLD; 2]);
    advance!(three);
    assert_eq!(verdicts(), [CERTAIN]);
}

#[test]
fn each_of_many_cycles_is_reported_once_however_long() {
    let _alone = alone();
    let rings = [2, 3, 20_000].map(|length| (0..length).map(Mutex::new).collect::<Vec<_>>());
    let pairs = rings.iter().flat_map(|ring| ring.iter().zip(ring.iter().cycle().skip(1)));
    let mut tasks: Vec<_> = pairs.map(|(own, next)| holding(own.lock(), next.lock())).collect();
    for task in &mut tasks {
        advance!(task);
    }
    let mut lengths: Vec<_> = problems().iter().map(|it| it.primitives().len()).collect();
    lengths.sort_unstable();
    assert_eq!(lengths, [2, 3, 20_000]);
}

#[test]
fn a_cycle_counts_once_its_youngest_edge_is_old_enough() {
    let _alone = alone();
    let (a, b) = (Mutex::new(()), Mutex::new(()));
    let (mut one, mut two) = (holding(a.lock(), b.lock()), holding(b.lock(), a.lock()));
    advance!(one);
    sleep(MOMENT);
    advance!(two);
    let snapshot = snapshot();
    let [young, old] = [0, 1].map(|index| snapshot.primitives()[index].waiters()[0].age());
    assert_eq!(snapshot.problems(young)[0].primitives().len(), 2);
    assert!(snapshot.problems(old).is_empty(), "it is not to be called a long hold meanwhile");
}

#[test]
fn a_task_that_waits_for_itself_is_likely_stuck() {
    let _alone = alone();
    let assert_advises = |advice| {
        assert_eq!(verdicts(), [LIKELY]);
        assert!(problems()[0].to_string().contains(advice), "{}", problems()[0]);
    };
    let mutex = Mutex::new(());
    let mut twice = holding(mutex.lock(), mutex.lock());
    advance!(twice);
    assert_advises("Use the guard that is held");
    drop(twice);

    let cell = OnceCell::new();
    let nested = queue(cell.get_or_init(async || *cell.get_or_init(async || 1).await));
    assert_advises("its own initialiser");
    drop(nested);

    let semaphore = Semaphore::new(2);
    let mut greedy = [(); 2].map(|()| holding(semaphore.acquire(), semaphore.acquire()));
    advance!(greedy[0], greedy[1]);
    assert_advises("in one call");
    drop(greedy);

    let lock = RwLock::new(());
    let mut reader = holding(lock.read(), lock.read());
    let _writer = queue(lock.write());
    advance!(reader);
    assert_advises("behind a waiting writer");
    let waiters = problems()[0].primitives()[0].waiters().to_vec();
    assert_eq!(waiters.iter().map(|it| it.want()).collect::<Vec<_>>(), [Want::Write, Want::Read]);
}

#[test]
fn a_reader_is_stuck_behind_a_writer_that_waits_for_the_cycle() {
    let _alone = alone();
    let (lock, mutex) = (RwLock::new(()), Mutex::new(()));
    let (mut one, mut two) =
        (holding(lock.read(), mutex.lock()), holding(mutex.lock(), lock.read()));
    let _writer = queue(lock.write());
    advance!(one, two);
    assert_eq!(verdicts(), [CERTAIN]);
    assert!(problems()[0].to_string().contains("for a write"));
}

#[test]
fn an_upgrade_waits_for_other_readers_and_not_for_itself() {
    let _alone = alone();
    let (lock, mutex) = (RwLock::new(()), Mutex::new(()));
    let mut reader = holding(lock.read(), mutex.lock());
    let upgrade = async { RwLockUpgradableReadGuard::upgrade(lock.upgradable_read().await).await };
    let mut upgrader = holding(mutex.lock(), upgrade);
    advance!(upgrader);
    assert_eq!(verdicts(), [LONG_HOLD]);
    advance!(reader);
    assert_eq!(verdicts(), [CERTAIN]);
}

#[test]
fn a_signalled_waiter_is_part_of_a_cycle() {
    let _alone = alone();
    let (outer, inner, condvar) = (Mutex::new(()), Mutex::new(()), Condvar::new());
    let mut waiter = holding(outer.lock(), async { condvar.wait(inner.lock().await).await });
    advance!(waiter);
    let signal = async {
        let guard = inner.lock().await;
        condvar.signal(&guard);
        guard
    };
    let mut signaller = holding(signal, outer.lock());
    advance!(signaller);
    assert_eq!(verdicts(), [CERTAIN]);
}

#[test]
fn a_semaphore_is_stuck_when_too_few_of_its_holders_can_move() {
    let _alone = alone();
    for (wanted, expected) in [(2, &[CERTAIN][..]), (1, &[LONG_HOLD; 2])] {
        let (semaphore, mutex) = (Semaphore::new(3), Mutex::new(()));
        let _moving = keeping(semaphore.acquire());
        let mut one = holding(semaphore.acquire_many(2), mutex.lock());
        let mut two = holding(mutex.lock(), semaphore.acquire_many(wanted));
        advance!(one, two);
        assert_eq!(verdicts(), expected);
    }
}

#[test]
fn any_doubt_makes_a_cycle_only_likely() {
    fn cycle(
        first: impl Future,
        second: impl Future,
    ) -> Vec<(aqs::diagnostics::ProblemKind, bool)> {
        let mutex = Mutex::new(());
        let (mut one, mut two) = (holding(first, mutex.lock()), holding(mutex.lock(), second));
        advance!(one, two);
        verdicts()
    }

    let _alone = alone();
    let lock = Arc::new(Mutex::new(()));
    assert_eq!(cycle(lock.lock(), lock.lock()), [CERTAIN]);
    assert_eq!(cycle(lock.clone().lock_owned(), lock.lock()), [LIKELY], "it may have been sent");

    let shutdown = Notify::new();
    assert_eq!(cycle(lock.lock(), join(lock.lock(), shutdown.notified())), [LIKELY]);

    let own = Synchronizer::new(Seats, 1);
    assert_eq!(cycle(own.acquire(1), own.acquire(1)), [LIKELY], "its rules are not known");

    let growing = Semaphore::new(0);
    growing.add_permits(1);
    assert_eq!(cycle(growing.acquire(), growing.acquire()), [LIKELY]);
}

#[test]
fn a_task_that_is_still_being_polled_is_only_likely_stuck() {
    let _alone = alone();
    let (a, b) = (Mutex::new(()), Mutex::new(()));
    let (mut one, mut two) = (holding(a.lock(), b.lock()), holding(b.lock(), a.lock()));
    advance!(one, two);
    // A slow machine may let the last poll grow old too.
    crate::eventually(|| {
        sleep(4 * MOMENT);
        advance!(one);
        !snapshot().problems(3 * MOMENT)[0].is_certain()
    });
    sleep(3 * MOMENT);
    assert!(snapshot().problems(3 * MOMENT)[0].is_certain());
}
