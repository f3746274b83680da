//! Keys, rates, clocks and wakers that panic, or come back in.

use std::cell::{Cell, RefCell};
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use aqs::{Clock, KeyedMutex, KeyedRateLimiter, ManualClock, Rate, TryRateError};

use crate::common::{Probe, assert_panics, bounded, queue};
use crate::hooks::{queue_hooked, queue_panicking};
use crate::{SECOND, limited, slow};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Call {
    Hash,
    Eq,
    Clone,
    Drop,
    Rates,
    Now,
}

/// Springs at a call of one kind, after letting so many pass.
struct Trap(Call, usize, Box<dyn FnOnce()>);

thread_local! {
    static TRAP: RefCell<Option<Trap>> = const { RefCell::new(None) };
}

fn called(call: Call) {
    let springs = |Trap(kind, pass, _): &mut Trap| {
        *kind == call && pass.checked_sub(1).map(|fewer| *pass = fewer).is_none()
    };
    if let Some(Trap(.., action)) = TRAP.with_borrow_mut(|trap| trap.take_if(springs)) {
        action();
    }
}

/// All have one hash, and so share a shard and are compared.
struct Key(u8);

impl Hash for Key {
    fn hash<H: Hasher>(&self, _: &mut H) {
        called(Call::Hash);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        called(Call::Eq);
        self.0 == other.0
    }
}

impl Eq for Key {}

impl Clone for Key {
    fn clone(&self) -> Self {
        called(Call::Clone);
        Self(self.0)
    }
}

impl Drop for Key {
    fn drop(&mut self) {
        called(Call::Drop);
    }
}

struct Watched(ManualClock);

impl Clock for Watched {
    type Sleep = <ManualClock as Clock>::Sleep;

    fn now(&self) -> Duration {
        called(Call::Now);
        self.0.now()
    }

    fn sleep_until(&self, deadline: Duration) -> Self::Sleep {
        self.0.sleep_until(deadline)
    }

    fn is_manual(&self) -> bool {
        true
    }
}

struct World {
    mutex: KeyedMutex<Key>,
    limiter: KeyedRateLimiter<Key, Watched>,
    clock: ManualClock,
}

impl World {
    fn new() -> Self {
        let clock = ManualClock::new();
        let limiter = KeyedRateLimiter::with_clock(Rate::per_second(10), Watched(clock.clone()));
        let limiter = limiter.with_max_keys(3).with_rates(|_| {
            called(Call::Rates);
            None
        });
        Self { mutex: KeyedMutex::new(), limiter, clock }
    }

    /// Goes down every path that calls foreign code.
    fn exercise(&self) {
        let Self { mutex, limiter, clock } = self;
        let held = mutex.try_lock(&Key(0));
        let mut lock = Probe::new(mutex.lock(&Key(0)));
        drop((lock.poll(), mutex.try_lock(&Key(1)), held, lock));
        for (first, pause) in [(0, SECOND / 2), (3, SECOND), (6, SECOND)] {
            (first..first + 4).for_each(|key| _ = limiter.try_acquire(&Key(key)));
            let mut wait = Probe::new(limiter.acquire_many(&Key(first), 10));
            _ = wait.poll();
            let mut bounded = Probe::new(limiter.acquire_within(&Key(first), 1, SECOND * 2));
            _ = (bounded.poll(), limiter.available_tokens(&Key(first)));
            clock.advance(pause);
            _ = limiter.pause_for(&Key(first + 1), Duration::ZERO);
            drop((limiter.try_reserve(&Key(9), 1), wait, bounded));
        }
    }

    /// Nothing is held or pinned, and no place is lost or made.
    fn assert_as_new(&self) {
        assert!(self.mutex.is_empty() && self.mutex.try_lock(&Key(0)).is_ok());
        self.clock.advance(SECOND);
        let reservations = [20, 21, 22, 23].map(|key| self.limiter.try_reserve(&Key(key), 10));
        let answers = reservations.map(|reservation| reservation.map(drop));
        assert_eq!(answers, [Ok(()), Ok(()), Ok(()), Err(TryRateError::TooManyKeys)]);
    }
}

/// Runs `action` at each call in turn, and tells `panics` which calls that makes panic.
fn at_every_call(action: fn(&World), panics: fn(Call) -> bool) {
    bounded(move || {
        for call in [Call::Hash, Call::Eq, Call::Clone, Call::Drop, Call::Rates, Call::Now] {
            for pass in 0.. {
                let world = Rc::new(World::new());
                let inner = Rc::clone(&world);
                TRAP.set(Some(Trap(call, pass, Box::new(move || action(&inner)))));
                let outcome = catch_unwind(AssertUnwindSafe(|| world.exercise()));
                if TRAP.take().is_some() {
                    assert!(pass > 0 && outcome.is_ok(), "{call:?}");
                    break;
                }
                assert_eq!(outcome.is_err(), panics(call), "{call:?} {pass}");
                world.assert_as_new();
            }
        }
    });
}

#[test]
fn a_panic_in_any_foreign_call_leaves_things_usable() {
    at_every_call(|_| panic!("a bad key"), |_| true);
}

#[test]
fn any_foreign_call_may_come_back_in_but_a_comparison_which_panics() {
    at_every_call(World::exercise, |call| call == Call::Eq);
}

#[test]
fn a_comparison_that_comes_back_in_is_told_why_not() {
    bounded(|| {
        let mutex = Rc::new(KeyedMutex::new());
        let (_held, inner) = (mutex.try_lock(&Key(0)), Rc::clone(&mutex));
        TRAP.set(Some(Trap(Call::Eq, 0, Box::new(move || _ = inner.len()))));
        assert_panics("must not use a keyed lock", || mutex.try_lock(&Key(0)));
    });
}

#[test]
fn a_clock_that_goes_back_loses_and_makes_no_token() {
    struct Set<'a>(&'a Cell<u32>);

    impl Clock for Set<'_> {
        type Sleep = std::future::Pending<()>;

        fn now(&self) -> Duration {
            SECOND * self.0.get()
        }

        fn sleep_until(&self, _: Duration) -> Self::Sleep {
            std::future::pending()
        }
    }

    let seconds = Cell::new(50);
    let limiter = KeyedRateLimiter::with_clock(Rate::per_second(1).with_burst(5), Set(&seconds));
    let reservation = limiter.try_reserve(&0, 3).unwrap();
    seconds.set(20);
    reservation.commit();
    assert_eq!(limiter.try_acquire_many(&0, 2), Ok(()));
    assert_eq!(limiter.try_acquire(&0), limited(SECOND * 31));

    // Only the key's own limiter sees this reading.
    let mut waiter = queue(limiter.acquire_many(&0, 5));
    seconds.set(60);
    assert_eq!(waiter.ready(), Ok(()));
    seconds.set(50);
    assert_eq!(limiter.try_acquire(&0), limited(SECOND * 11));
}

#[test]
fn a_waker_that_panics_at_a_new_rate_keeps_it_from_no_other_key() {
    for bad in 0..3 {
        let (limiter, clock) = slow();
        let limiter = limiter.with_max_keys(3);
        let waiters = [0, 1, 2].map(|key| {
            limiter.try_acquire_many(&key, 5).unwrap();
            (if key == bad { queue_panicking } else { queue })(limiter.acquire(&key))
        });
        assert_panics("a bad waker", || limiter.set_rate(Rate::per_second(10)));
        assert!((0..3).all(|key| key == bad || waiters[key].is_woken()));
        drop(waiters);
        clock.advance(SECOND);
        assert!((3..6).all(|key| limiter.try_acquire_many(&key, 10).is_ok()));
    }
}

#[test]
fn a_waker_that_panics_at_a_hand_over_leaves_no_entry() {
    let mutex = KeyedMutex::new();
    let held = mutex.try_lock(&0).unwrap();
    let mut waiter = queue_panicking(mutex.lock(&0));
    assert_panics("a bad waker", || drop(held));
    drop(waiter.ready());
    assert!(mutex.is_empty());
}

#[test]
fn a_waker_may_use_the_map_that_woke_it() {
    bounded(|| {
        let shared = Arc::new((KeyedMutex::new(), slow().0));
        let (mutex, limiter) = &*shared;
        let come_back = || {
            let shared = Arc::clone(&shared);
            move || {
                assert!(shared.0.try_lock(&0).is_err() && shared.1.try_acquire(&0).is_err());
                shared.1.set_rate(Rate::per_second(1).with_burst(5));
            }
        };
        let (held, reserved) = (mutex.try_lock(&0), limiter.try_reserve(&0, 5));
        let mut lock = queue_hooked(mutex.lock(&0), come_back());
        let mut tokens = queue_hooked(limiter.acquire_many(&0, 5), come_back());
        drop((held, reserved));
        let _guard = lock.ready();
        assert_eq!(tokens.ready(), Ok(()));
    });
}
