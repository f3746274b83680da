//! What every exclusive hold promises, on each form of the locks and on a limit of one.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{mem, thread};

use aqs::{Fairness, Owner, Wait};
use futures::channel::oneshot;
use futures::future::FusedFuture;

use super::forms::*;
use super::{for_each_form, on_wake, panicking_waker};
use crate::common::{Probe, assert_panics, queue, scaled};

for_each_form! {
    [
        a_dropped_waiter_leaves_the_others_in_order,
        a_grant_that_is_dropped_unseen_is_passed_on,
        dead_waiters_leave_nothing_behind,
        racing_cancels_strand_nobody,
        a_release_beats_a_later_interrupt,
        timeouts_expire_in_any_order,
        an_endless_timeout_waits,
        a_waker_can_use_the_lock,
        a_panicking_waker_strands_nobody,
        relocking_in_a_loop_starves_nobody,
        a_finished_wait_gives_no_second_guard,
        threads_exclude_each_other,
    ]
    mutex: Lock,
    owned_mutex: OwnedLock,
    timed_mutex: Timed<Lock>,
    semaphore: Permit,
    owned_semaphore: OwnedPermit,
    bulkhead: Place,
    adaptive_bulkhead: AdaptivePlace,
    owned_adaptive_bulkhead: OwnedAdaptivePlace,
    read: Read,
    owned_read: OwnedRead,
    write: Write,
    owned_write: OwnedWrite,
    timed_write: Timed<Write>,
    upgradable: Upgradable,
    owned_upgradable: OwnedUpgradable,
    reentrant: Reentrant,
    timed_reentrant: Timed<Reentrant>,
    reentrant_write: ReentrantWrite,
    #[cfg(feature = "keyed")]
    key_write: keyed::KeyWrite,
    #[cfg(feature = "keyed")]
    owned_key_write: keyed::OwnedKeyWrite,
    #[cfg(feature = "keyed")]
    many_keys: keyed::ManyKeys,
    #[cfg(feature = "keyed")]
    owned_many_keys: keyed::OwnedManyKeys,
}

fn a_dropped_waiter_leaves_the_others_in_order<F: Form>() {
    for lock in F::locks() {
        for dropped in 0..3 {
            let (held, mut owners) = (F::hold(&lock), owners::<3>());
            let mut waiters = Vec::from(owners.each_mut().map(|me| queue(F::wait(&lock, me))));
            waiters.remove(dropped);
            drop(held);
            let guard = waiters[0].woken();
            waiters[1].assert_waits();
            drop(guard);
            drop(waiters[1].woken());
            assert!(F::is_free(&lock));
        }
    }
}

/// This is also the way out when a task stops polling its first wait and awaits a second.
fn a_grant_that_is_dropped_unseen_is_passed_on<F: Form>() {
    for lock in F::locks() {
        let (held, mut owners) = (F::hold(&lock), owners::<3>());
        let [a, mut b, c] = owners.each_mut().map(|me| queue(F::wait(&lock, me)));
        drop(held);
        b.assert_waits();
        drop(a);
        drop(b.woken());
        assert!(c.is_woken());
        drop(c);
        assert!(F::is_free(&lock));
    }
}

fn dead_waiters_leave_nothing_behind<F: Form>() {
    for lock in F::locks() {
        let (held, token) = (F::hold(&lock), Arc::new(()));
        for _ in 0..scaled(2_000, 5) {
            let (token, mut me) = (Arc::clone(&token), Owner::new());
            let waker = on_wake(move || panic!("a dead waiter was woken: {token:?}"));
            assert!(Probe::new(F::wait(&lock, &mut me)).poll_with(&waker).is_pending());
        }
        assert_eq!(Arc::strong_count(&token), 1);
        assert!(F::queue_len(&lock).is_none_or(|len| len == 0));
        drop(held);
        assert!(F::is_free(&lock));
    }
}

fn racing_cancels_strand_nobody<F: Form>() {
    for lock in F::locks() {
        for _ in 0..scaled(30, 2) {
            let (held, [mut a, mut b, mut c]) = (F::hold(&lock), owners());
            let doomed = [&mut a, &mut b].map(|me| queue(F::wait(&lock, me)));
            let mut last = thread::scope(|scope| {
                for wait in doomed {
                    scope.spawn(|| drop(wait));
                }
                queue(F::wait(&lock, &mut c))
            });
            drop(held);
            drop(last.woken());
            assert!(F::is_free(&lock) && F::queue_len(&lock).is_none_or(|len| len == 0));
        }
    }
}

fn a_release_beats_a_later_interrupt<F: Form>() {
    for lock in F::locks() {
        let (held, mut me, (fire, signal)) = (F::hold(&lock), Owner::new(), oneshot::channel());
        let mut wait = queue(F::wait(&lock, &mut me).until(signal));
        drop(held);
        fire.send(()).unwrap();
        assert!(wait.woken().is_ok());
    }
}

fn timeouts_expire_in_any_order<F: Form>() {
    for lock in F::locks() {
        for millis in [[1, 2, 3], [1, 3, 2], [2, 1, 3], [2, 3, 1], [3, 1, 2], [3, 2, 1]] {
            let (held, mut owners) = (F::hold(&lock), owners::<3>());
            let waits = owners
                .iter_mut()
                .zip(millis)
                .map(|(me, millis)| F::wait(&lock, me).timeout(Duration::from_millis(millis)));
            let results = futures::executor::block_on(futures::future::join_all(waits));
            assert!(results.iter().all(Result::is_err));
            let mut later = queue(F::wait(&lock, &mut owners[0]));
            drop(held);
            drop(later.woken());
        }
    }
}

fn an_endless_timeout_waits<F: Form>() {
    for lock in F::locks() {
        let (held, mut me) = (F::hold(&lock), Owner::new());
        let mut wait = queue(F::wait(&lock, &mut me).timeout(Duration::MAX));
        drop(held);
        assert!(wait.woken().is_ok());
    }
}

fn a_waker_can_use_the_lock<F: Form>() {
    for lock in F::locks() {
        let (held, mut me, (report, reports)) =
            (F::hold(&lock), Owner::new(), std::sync::mpsc::channel());
        let inner = Arc::clone(&lock);
        let waker = on_wake(move || report.send(F::is_free(&inner)).unwrap());
        let mut wait = Probe::new(F::wait(&lock, &mut me));
        assert!(wait.poll_with(&waker).is_pending());
        drop(held);
        assert!(reports.try_recv().is_ok());
        drop(wait.ready());
        assert!(F::is_free(&lock));
    }
}

fn a_panicking_waker_strands_nobody<F: Form>() {
    for lock in F::locks() {
        let (held, mut owners) = (F::hold(&lock), owners::<2>());
        let [mut a, mut b] = owners.each_mut().map(|me| queue(F::wait(&lock, me)));
        assert!(a.poll_with(&panicking_waker()).is_pending());
        assert_panics("the waker panics", || drop(held));
        drop(a.ready());
        drop(b.woken());
        assert!(F::is_free(&lock));
    }
}

fn relocking_in_a_loop_starves_nobody<F: Form>() {
    for (lock, bound) in F::locks().into_iter().zip([0, Fairness::MAX_OVERTAKES]) {
        let (held, [mut a, mut b]) = (F::hold(&lock), owners());
        let mut first = queue(F::wait(&lock, &mut a));
        drop(held);
        let overtakes =
            (0..=bound).take_while(|_| Probe::new(F::wait(&lock, &mut b)).poll().is_ready());
        assert_eq!(overtakes.count(), bound as usize);
        drop(first.woken());
    }
}

fn a_finished_wait_gives_no_second_guard<F: Form>() {
    for lock in F::locks() {
        let mut me = Owner::new();
        let mut wait = Probe::new(F::wait(&lock, &mut me));
        assert!(!wait.future.is_terminated());
        let guard = wait.ready();
        assert!(wait.future.is_terminated());
        assert_panics("polled after it had finished", || wait.poll());
        drop(guard);
        assert!(F::is_free(&lock));
    }
}

fn threads_exclude_each_other<F: Form>() {
    let rounds = scaled(300, 5);
    for lock in F::locks() {
        thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| {
                    for round in 0..rounds {
                        let count = F::wait(&lock, &mut Owner::new()).block();
                        let seen = count.load(Relaxed);
                        if round % 64 == 0 {
                            thread::yield_now();
                        }
                        count.store(seen + 1, Relaxed);
                    }
                });
            }
        });
        assert_eq!(F::hold(&lock).load(Relaxed), 3 * rounds);
    }
}

#[test]
fn a_leaked_wait_stalls_a_moved_lock_and_no_more() {
    let (lock, reentrant) = (aqs::RwLock::new(1), aqs::ReentrantLock::new(2));
    let (held, mut me) = ((lock.try_read(), reentrant.try_lock(&mut Owner::new())), Owner::new());
    mem::forget((queue(lock.write()), queue(reentrant.lock(&mut me))));
    drop(held);
    let (lock, reentrant) = (Box::new(lock), Box::new(reentrant));
    assert!(lock.try_read().is_err() && reentrant.try_lock(&mut me).is_err());
    assert_eq!((lock.into_inner(), reentrant.into_inner()), (1, 2));
}
