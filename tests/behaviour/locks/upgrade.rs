//! Upgrades, borrowed and owned.

use std::future::ready;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use aqs::*;
use futures::channel::oneshot;
use futures::future::FusedFuture;

use super::for_each_form;
use super::forms::{Form, OwnedUpgradable, Upgradable};
use crate::common::{Probe, assert_panics, at_once, queue};

type N = std::sync::atomic::AtomicUsize;

trait Upgrades: Form<Lock = RwLock<N>> {
    type Writer<'a>: std::ops::DerefMut<Target = N>;

    fn upgrade<'a>(
        guard: Self::Guard<'a>,
    ) -> impl Wait<Output = Self::Writer<'a>, Kept = Self::Guard<'a>> + FusedFuture;

    fn try_upgrade<'a>(guard: Self::Guard<'a>) -> Result<Self::Writer<'a>, Self::Guard<'a>>;
}

macro_rules! upgrades {
    ($form:ty => $writer:ty) => {
        impl Upgrades for $form {
            type Writer<'a> = $writer;

            fn upgrade<'a>(
                guard: Self::Guard<'a>,
            ) -> impl Wait<Output = Self::Writer<'a>, Kept = Self::Guard<'a>> + FusedFuture {
                <Self::Guard<'a>>::upgrade(guard)
            }

            fn try_upgrade<'a>(
                guard: Self::Guard<'a>,
            ) -> Result<Self::Writer<'a>, Self::Guard<'a>> {
                <Self::Guard<'a>>::try_upgrade(guard)
            }
        }
    };
}

upgrades!(Upgradable => RwLockWriteGuard<'a, N>);
upgrades!(OwnedUpgradable => OwnedRwLockWriteGuard<N>);

for_each_form! {
    [
        it_goes_before_a_queued_writer,
        dropping_it_at_any_point_lets_the_writer_in,
        giving_up_keeps_the_read_and_lets_readers_in,
        a_release_beats_a_later_interrupt,
        trying_needs_to_be_alone_and_ignores_the_queue,
        later_readers_cannot_starve_it,
        a_finished_upgrade_gives_no_second_guard,
    ]
    borrowed: Upgradable,
    owned: OwnedUpgradable,
}

fn it_goes_before_a_queued_writer<F: Upgrades>() {
    for lock in F::locks() {
        let (guard, reader) = (F::hold(&lock), lock.try_read().unwrap());
        let mut writer = queue(lock.write());
        let mut upgrade = queue(F::upgrade(guard));
        drop(reader);
        let mut guard = upgrade.woken();
        *guard.get_mut() = 1;
        writer.assert_waits();
        drop(guard);
        assert_eq!(writer.woken().load(Relaxed), 1);
    }
}

fn dropping_it_at_any_point_lets_the_writer_in<F: Upgrades>() {
    for lock in F::locks() {
        for (is_polled, is_granted) in [(false, false), (true, false), (true, true)] {
            let (guard, mut reader) = (F::hold(&lock), Some(lock.try_read().unwrap()));
            let mut writer = queue(lock.write());
            let mut upgrade = Probe::new(F::upgrade(guard));
            if is_polled {
                upgrade.assert_waits();
            }
            reader.take_if(|_| is_granted);
            writer.assert_waits();
            drop((upgrade, reader));
            drop(writer.woken());
            assert!(lock.try_write().is_ok());
        }
    }
}

fn giving_up_keeps_the_read_and_lets_readers_in<F: Upgrades>() {
    for lock in F::locks() {
        let (reader, (fire, signal)) = (lock.try_read().unwrap(), oneshot::channel());
        let mut upgrade = queue(F::upgrade(F::hold(&lock)).until(signal));
        let barged: Vec<_> = std::iter::from_fn(|| lock.try_read().ok()).collect();
        let mut late = queue(lock.read());
        fire.send(()).unwrap();
        let Err(Interrupted(guard)) = upgrade.woken() else { panic!("it upgraded past a reader") };
        drop((late.woken(), barged));

        let timed = F::upgrade(guard).timeout(Duration::from_millis(1)).block();
        let Err(TimedOut(guard)) = timed else { panic!("it upgraded past a reader") };
        assert!(!F::is_free(&lock));
        drop(reader);
        assert!(at_once(F::upgrade(guard).until(ready(()))).is_ok());
        assert!(lock.try_write().is_ok());
    }
}

fn a_release_beats_a_later_interrupt<F: Upgrades>() {
    for lock in F::locks() {
        let reader = lock.try_read().unwrap();
        let mut upgrade = queue(F::upgrade(F::hold(&lock)));
        drop(reader);
        let give_up = std::future::poll_fn(|cx| upgrade.future.as_mut().poll_give_up(cx));
        let Ok(guard) = at_once(give_up) else { panic!("the grant was lost") };
        assert!(lock.try_read().is_err());
        drop(guard);
        assert!(lock.try_write().is_ok());
    }
}

fn trying_needs_to_be_alone_and_ignores_the_queue<F: Upgrades>() {
    for lock in F::locks() {
        let (guard, reader) = (F::hold(&lock), lock.try_read().unwrap());
        let mut writer = queue(lock.write());
        let Err(guard) = F::try_upgrade(guard) else { panic!("it upgraded past a reader") };
        drop(reader);
        writer.assert_waits();
        assert!(F::try_upgrade(guard).is_ok());
        drop(writer.woken());
    }
}

fn later_readers_cannot_starve_it<F: Upgrades>() {
    for (lock, bound) in F::locks().into_iter().zip([0, Fairness::MAX_OVERTAKES as usize]) {
        let reader = lock.try_read().unwrap();
        let mut upgrade = queue(F::upgrade(F::hold(&lock)));
        let later: Vec<_> = (0..=bound).map_while(|_| lock.try_read().ok()).collect();
        assert!(later.len() <= bound);
        drop((reader, later));
        drop(upgrade.woken());
    }
}

fn a_finished_upgrade_gives_no_second_guard<F: Upgrades>() {
    for lock in F::locks() {
        let mut upgrade = Probe::new(F::upgrade(F::hold(&lock)));
        assert!(!upgrade.future.is_terminated());
        drop(upgrade.ready());
        assert!(upgrade.future.is_terminated());
        assert_panics("polled after it had finished", || upgrade.poll());
        assert!(lock.try_write().is_ok());
    }
}
