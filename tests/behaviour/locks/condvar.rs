//! Waiting on a `Condvar`, with each kind of guard.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{mem, thread};

use aqs::*;
use futures::channel::oneshot;
use futures::future::FusedFuture;

use super::forms::*;
use super::{for_each_form, on_wake, panicking_waker};
use crate::common::{PATIENCE, Probe, assert_panics, at_once, bounded, queue, scaled};

trait Waits: for<'a> Form<Guard<'a>: CondvarGuard> {
    fn unwrap<'a, O>(checked: <Self::Guard<'a> as CondvarGuard>::Checked<O>) -> O;

    /// The guard of a wait that has been woken.
    #[track_caller]
    fn woken<'a>(wait: &mut Probe<CondvarWait<'_, Self::Guard<'a>>>) -> Self::Guard<'a> {
        Self::unwrap(wait.woken())
    }
}

macro_rules! waits {
    ($unwrap:expr => $($form:ty),*) => {
        $(impl Waits for $form {
            fn unwrap<'a, O>(checked: <Self::Guard<'a> as CondvarGuard>::Checked<O>) -> O {
                $unwrap(checked)
            }
        })*
    };
}

waits!(std::convert::identity => Lock, OwnedLock, Write, OwnedWrite);
waits!(Result::unwrap => Reentrant, ReentrantWrite);

for_each_form! {
    [
        it_unlocks_at_the_first_poll_and_returns_locked,
        a_signal_for_all_wakes_one_at_a_time_in_order,
        a_dropped_waiter_passes_its_notification_on,
        a_notification_for_all_is_not_passed_on,
        there_is_no_gap_between_unlocking_and_waiting,
        a_signal_from_another_lock_returns_its_own,
        giving_up_waits_for_the_lock,
        a_signal_beats_a_later_interrupt,
        timed_waits_tell_how_they_ended,
        a_panicking_waker_strands_nobody,
        a_finished_wait_gives_no_second_guard,
        two_threads_take_turns,
    ]
    mutex: Lock,
    owned_mutex: OwnedLock,
    write: Write,
    owned_write: OwnedWrite,
    reentrant: Reentrant,
    reentrant_write: ReentrantWrite,
}

fn it_unlocks_at_the_first_poll_and_returns_locked<F: Waits>() {
    for lock in F::locks() {
        let condvar = Condvar::new();
        drop(condvar.wait(F::hold(&lock)));
        let mut wait = Probe::new(condvar.wait(F::hold(&lock)));
        assert!(!F::is_free(&lock));
        condvar.notify_one();
        condvar.notify_all();
        wait.assert_waits();
        F::hold(&lock).store(1, Relaxed);
        condvar.notify_one();
        let guard = F::woken(&mut wait);
        assert!(guard.load(Relaxed) == 1 && !F::is_free(&lock));
        drop(guard);
        assert!(F::is_free(&lock));
    }
}

fn a_signal_for_all_wakes_one_at_a_time_in_order<F: Waits>() {
    for lock in F::locks() {
        let condvar = Condvar::new();
        let mut waits: Vec<_> =
            (0..scaled(1_000, 5)).map(|_| queue(condvar.wait(F::hold(&lock)))).collect();
        let mut guard = F::hold(&lock);
        condvar.signal_all(&guard);
        assert_eq!(F::queue_len(&lock), Some(waits.len()));
        for turn in 0..waits.len() {
            assert!(!waits.iter().any(Probe::is_woken));
            drop(guard);
            guard = F::woken(&mut waits[turn]);
        }
    }
}

fn a_dropped_waiter_passes_its_notification_on<F: Waits>() {
    for lock in F::locks() {
        for case in 0..8 {
            let [signals, is_polled, is_unlocked] = [1, 2, 4].map(|bit| case & bit != 0);
            let condvar = Condvar::new();
            let [mut a, mut b, mut c] = [(); 3].map(|()| queue(condvar.wait(F::hold(&lock))));
            let held = F::hold(&lock);
            if signals {
                condvar.signal(&held)
            } else {
                condvar.notify_one()
            }
            assert!(!is_polled || a.poll().is_pending());
            let held = (!is_unlocked).then_some(held);
            drop((a, held));
            drop(F::woken(&mut b));
            c.assert_waits();
        }
    }
}

fn a_notification_for_all_is_not_passed_on<F: Waits>() {
    for lock in F::locks() {
        let condvar = Condvar::new();
        let [a, mut b] = [(); 2].map(|()| queue(condvar.wait(F::hold(&lock))));
        condvar.notify_all();
        let mut later = queue(condvar.wait(F::woken(&mut b)));
        drop(a);
        later.assert_waits();
    }
}

fn there_is_no_gap_between_unlocking_and_waiting<F: Waits>() {
    for lock in F::locks() {
        let (condvar, held, mut me) = (Arc::new(Condvar::new()), F::hold(&lock), Owner::new());
        let (mut next, inner) = (Probe::new(F::wait(&lock, &mut me)), Arc::clone(&condvar));
        assert!(next.poll_with(&on_wake(move || inner.notify_one())).is_pending());
        let mut wait = Probe::new(condvar.wait(held));
        // Under `Barging` it can take the lock back within the same poll.
        if wait.poll().is_pending() {
            drop(next.ready());
            drop(F::woken(&mut wait));
        }
    }
}

fn a_signal_from_another_lock_returns_its_own<F: Waits>() {
    for (own, other) in F::locks().into_iter().zip(F::locks()) {
        let (condvar, foreign) = (Condvar::new(), F::hold(&other));
        foreign.store(1, Relaxed);
        let mut wait = queue(condvar.wait(F::hold(&own)));
        condvar.signal(&foreign);
        let guard = F::woken(&mut wait);
        assert!(guard.load(Relaxed) == 0 && !F::is_free(&own));
    }
}

fn giving_up_waits_for_the_lock<F: Waits>() {
    for lock in F::locks() {
        let (condvar, (fire, signal)) = (Condvar::new(), oneshot::channel());
        let mut wait = queue(Wait::until(condvar.wait(F::hold(&lock)), signal));
        let mut other = queue(condvar.wait(F::hold(&lock)));
        let held = F::hold(&lock);
        fire.send(()).unwrap();
        assert!(wait.poll().is_pending());
        condvar.signal(&held);
        drop(held);
        let Err(Interrupted(guard)) = wait.woken() else { panic!("it took the other's signal") };
        other.assert_waits();
        drop(guard);
        drop(F::woken(&mut other));
    }
}

fn a_signal_beats_a_later_interrupt<F: Waits>() {
    for lock in F::locks() {
        let (condvar, (fire, signal)) = (Condvar::new(), oneshot::channel());
        let mut wait = queue(Wait::until(condvar.wait(F::hold(&lock)), signal));
        let held = F::hold(&lock);
        condvar.signal(&held);
        fire.send(()).unwrap();
        assert!(wait.poll().is_pending());
        drop(held);
        assert!(wait.woken().is_ok());
    }
}

fn timed_waits_tell_how_they_ended<F: Waits>() {
    for lock in F::locks() {
        let (condvar, soon) = (Condvar::new(), Duration::from_millis(1));
        let (guard, result) = F::unwrap(condvar.wait_timeout(F::hold(&lock), soon).block());
        assert!(result.timed_out() && !F::is_free(&lock));
        let (guard, result) = F::unwrap(condvar.wait_timeout_while(guard, soon, |_| true).block());
        assert!(result.timed_out());
        let mut wait = queue(condvar.wait_timeout(guard, Duration::MAX));
        condvar.notify_one();
        assert!(!F::unwrap(wait.woken()).1.timed_out());
    }
}

fn a_panicking_waker_strands_nobody<F: Waits>() {
    for lock in F::locks() {
        let condvar = Condvar::new();
        let [mut a, mut b, mut c] = [(); 3].map(|()| queue(condvar.wait(F::hold(&lock))));
        assert!(b.poll_with(&panicking_waker()).is_pending());
        assert_panics("the waker panics", || condvar.notify_all());
        drop(F::woken(&mut a));
        drop(F::woken(&mut c));
        drop(b.ready());
        assert!(F::is_free(&lock));
    }
}

fn a_finished_wait_gives_no_second_guard<F: Waits>() {
    for lock in F::locks() {
        let condvar = Condvar::new();
        let mut wait = queue(condvar.wait(F::hold(&lock)));
        condvar.notify_one();
        assert!(!wait.future.is_terminated());
        drop(F::woken(&mut wait));
        assert!(wait.future.is_terminated());
        assert_panics("polled after it had finished", || wait.poll());
        assert!(F::is_free(&lock));
    }
}

fn two_threads_take_turns<F: Waits>() {
    let turns = scaled(400, 6);
    for lock in F::locks() {
        let condvar = Condvar::new();
        let play = |first: usize| {
            let mut turn = F::wait(&lock, &mut Owner::new()).block();
            for mine in (first..turns).step_by(2) {
                while turn.load(Relaxed) != mine {
                    turn = F::unwrap(condvar.wait(turn).block());
                }
                turn.store(mine + 1, Relaxed);
                if first == 0 { condvar.signal(&turn) } else { condvar.notify_one() }
            }
        };
        thread::scope(|scope| {
            scope.spawn(|| play(1));
            play(0);
        });
        assert_eq!(F::hold(&lock).load(Relaxed), turns);
    }
}

#[test]
fn a_wait_while_goes_round_until_its_condition_is_false() {
    let (count, condvar) = (Mutex::new(0), Condvar::new());
    let mut wait = queue(condvar.wait_while(count.try_lock().unwrap(), |count| *count < 2));
    *count.try_lock().unwrap() = 1;
    condvar.notify_one();
    assert!(wait.is_woken() && wait.poll().is_pending());
    *count.try_lock().unwrap() = 2;
    condvar.notify_one();
    let guard = wait.woken();

    // It does not unlock at all if it need not wait.
    let mut next = queue(count.lock());
    let _guard = at_once(condvar.wait_while(guard, |count| *count < 2));
    next.assert_waits();
}

#[test]
fn a_wait_while_that_gives_up_looks_once_more() {
    for (value, is_notified) in [(0, false), (0, true), (1, false), (1, true)] {
        let (count, condvar) = (Mutex::new(0), Condvar::new());
        let (fire, signal) = oneshot::channel();
        let wait = condvar.wait_while(count.try_lock().unwrap(), |count| *count == 0);
        let mut wait = queue(wait.until(signal));
        let mut held = count.try_lock().unwrap();
        *held = value;
        if is_notified {
            condvar.signal(&held);
        }
        fire.send(()).unwrap();
        assert!(wait.poll().is_pending());
        drop(held);
        let result = wait.woken();
        assert_eq!(result.is_ok(), value == 1);
        assert!(count.try_lock().is_err());
    }
}

#[test]
fn a_panicking_condition_unlocks() {
    let (lock, condvar) = (RwLock::new(()), Condvar::new());
    let wait = condvar.wait_while(lock.try_write().unwrap(), |()| panic!("no answer"));
    assert_panics("no answer", || at_once(wait));
    assert!(lock.try_write().is_ok());
}

#[test]
fn an_upgraded_guard_gives_up_all_of_its_hold() {
    let (lock, condvar) = (RwLock::new(()), Condvar::new());
    let guard = RwLockUpgradableReadGuard::try_upgrade(lock.try_upgradable_read().unwrap());
    let mut wait = queue(condvar.wait(guard.unwrap()));
    let reader = lock.try_write().unwrap().downgrade();
    condvar.notify_one();
    assert!(wait.poll().is_pending());
    drop(reader);
    drop(wait.woken());
}

#[test]
fn a_leaked_wait_outlives_its_lock_harmlessly() {
    let (condvar, lock) = (Condvar::new(), Box::new(RwLock::new(())));
    mem::forget(queue(condvar.wait(lock.try_write().unwrap())));
    drop(lock);
    let lock = RwLock::new(());
    let mut wait = queue(condvar.wait(lock.try_write().unwrap()));
    condvar.signal_all(&lock.try_write().unwrap());
    drop(wait.woken());
}

/// Lifetimes inside the value are where the compiler is known to fail to prove a task `Send`.
#[test]
#[cfg_attr(miri, ignore = "it starts a runtime")]
fn a_task_that_waits_can_be_spawned() {
    type Jobs = Vec<Box<dyn Fn() -> &'static str + Send + Sync>>;
    static JOBS: RwLock<Jobs> = RwLock::new(Vec::new());
    static NESTED: ReentrantLock<Jobs> = ReentrantLock::new(Vec::new());
    static POSTED: Condvar = Condvar::new();
    bounded(|| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let worker = runtime.spawn(async {
            let guard = NESTED.lock(&mut Owner::new()).await;
            drop(POSTED.wait_while(guard, |jobs| !jobs.is_empty()).await.unwrap());
            let jobs = RwLockUpgradableReadGuard::upgrade(JOBS.upgradable_read().await).await;
            let (jobs, _) = POSTED.wait_timeout_while(jobs, PATIENCE, |jobs| jobs.is_empty()).await;
            jobs[0]()
        });
        runtime.spawn(async {
            JOBS.write().await.push(Box::new(|| "done"));
            POSTED.notify_one();
        });
        assert_eq!(runtime.block_on(worker).unwrap(), "done");
    });
}
