//! Models of the locks.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use aqs::{
    Condvar, Fairness, Mutex, OwnedRwLockUpgradableReadGuard as Upgradable, Owner, ReentrantLock,
    ReentrantRwLock, RwLock, Wait,
};

use crate::harness::{Counter, Task, block_on, model, shared, spawn};

fn on_each_rwlock(test: fn(Arc<RwLock<Counter>>)) {
    for fairness in [Fairness::Fifo, Fairness::Barging] {
        model(move || test(shared(RwLock::with_fairness(Counter::default(), fairness))));
    }
}

fn give_up<W: Wait>(mut task: Task<W>) -> Result<W::Output, W::Kept> {
    block_on(poll_fn(|cx| task.future.as_mut().poll_give_up(cx)))
}

/// Lets a guard or a wait that borrows from `shared` go to another thread, as loom has no scopes.
fn scoped<P: 'static>(shared: Arc<P>, test: impl FnOnce(&'static P)) {
    // SAFETY: `shared` outlives `test`, which joins its threads and keeps no reference.
    test(unsafe { &*Arc::as_ptr(&shared) });
}

#[test]
fn readers_race_a_writer() {
    on_each_rwlock(|lock| {
        let readers = [(); 2].map(|()| spawn(&lock, |lock| block_on(lock.read()).get()));
        block_on(lock.write()).bump();
        assert!(readers.into_iter().all(|reader| reader.join().unwrap() <= 1));
        assert_eq!(lock.try_write().unwrap().get(), 1);
    });
}

#[test]
fn a_downgrade_publishes_the_write_and_admits_no_writer() {
    on_each_rwlock(|lock| {
        let guard = lock.try_write().unwrap();
        let reader = spawn(&lock, |lock| block_on(lock.read()).get());
        let writer = spawn(&lock, |lock| block_on(lock.write()).bump());
        guard.bump();
        assert_eq!(guard.downgrade().get(), 1);
        assert!(reader.join().unwrap() >= 1);
        writer.join().unwrap();
        assert_eq!(lock.try_write().unwrap().get(), 2);
    });
}

#[test]
fn an_upgrade_goes_before_a_racing_writer() {
    on_each_rwlock(|lock| {
        let guard = Arc::clone(&lock).try_upgradable_read_owned().unwrap();
        let read = Arc::clone(&lock).try_read_owned().unwrap();
        let reader = spawn(&lock, move |_| assert_eq!(read.get(), 0));
        let writer = spawn(&lock, |lock| assert_eq!(block_on(lock.write()).get(), 1));
        block_on(Upgradable::upgrade(guard)).bump();
        [reader, writer].into_iter().for_each(|other| other.join().unwrap());
    });
}

/// Queues a writer and then an upgrade, which `end` ends while the last reader leaves.
fn upgrade_races_the_last_reader(
    lock: Arc<RwLock<Counter>>,
    end: fn(Task<aqs::OwnedRwLockUpgrade<Counter>>),
) {
    let guard = Arc::clone(&lock).try_upgradable_read_owned().unwrap();
    let read = Arc::clone(&lock).try_read_owned().unwrap();
    let (writer, upgrade) = (Task::queued(lock.write()), Task::queued(Upgradable::upgrade(guard)));
    let reader = spawn(&lock, move |_| assert_eq!(read.get(), 0));
    end(upgrade);
    writer.finish().bump();
    reader.join().unwrap();
    assert!(lock.try_write().is_ok());
}

#[test]
fn a_dropped_upgrade_lets_the_writer_in() {
    on_each_rwlock(|lock| upgrade_races_the_last_reader(lock, drop));
}

#[test]
fn an_upgrade_that_gives_up_still_holds_the_lock() {
    on_each_rwlock(|lock| {
        upgrade_races_the_last_reader(lock, |upgrade| match give_up(upgrade) {
            Ok(write) => write.bump(),
            Err(read) => block_on(Upgradable::upgrade(read)).bump(),
        });
    });
}

#[test]
fn an_upgrade_races_the_cancel_of_the_writer_that_it_jumps() {
    on_each_rwlock(|lock| {
        let guard = Arc::clone(&lock).try_upgradable_read_owned().unwrap();
        let read = lock.try_read().unwrap();
        let writer = Task::queued(Arc::clone(&lock).write_owned());
        let canceller = spawn(&lock, move |_| drop(writer));
        let upgrade = Task::queued(Upgradable::upgrade(guard));
        drop(read);
        upgrade.finish().bump();
        canceller.join().unwrap();
        assert_eq!(lock.try_write().unwrap().get(), 1);
    });
}

type Monitor = (Mutex<Counter>, Condvar);

type Notifier = fn(Arc<Monitor>);

/// Runs `test` with each fairness, and with each way to bump the count and tell one waiter.
fn on_each_monitor(test: fn(&Arc<Monitor>, Notifier)) {
    let signal = |monitor: Arc<Monitor>| {
        let guard = block_on(monitor.0.lock());
        guard.bump();
        monitor.1.signal(&guard);
    };
    let notify = |monitor: Arc<Monitor>| {
        block_on(monitor.0.lock()).bump();
        monitor.1.notify_one();
    };
    for fairness in [Fairness::Fifo, Fairness::Barging] {
        for tell in [signal, notify] {
            model(move || {
                let monitor = (Mutex::with_fairness(Counter::default(), fairness), Condvar::new());
                test(&shared(monitor), tell);
            });
        }
    }
}

fn listen((mutex, condvar): &Monitor) -> Task<aqs::CondvarWait<'_, aqs::MutexGuard<'_, Counter>>> {
    Task::queued(condvar.wait(mutex.try_lock().unwrap()))
}

#[test]
fn a_signal_races_the_start_of_a_wait() {
    on_each_monitor(|monitor, tell| {
        let (teller, (mutex, condvar)) = (spawn(monitor, tell), &**monitor);
        let guard = block_on(condvar.wait_while(block_on(mutex.lock()), |count| count.get() == 0));
        assert_eq!(guard.get(), 1);
        drop(guard);
        teller.join().unwrap();
    });
}

#[test]
fn a_signal_that_races_a_drop_reaches_the_next_waiter() {
    on_each_monitor(|monitor, tell| {
        let (first, second) = (listen(monitor), listen(monitor));
        let teller = spawn(monitor, tell);
        drop(first);
        assert_eq!(second.finish().get(), 1);
        teller.join().unwrap();
        assert!(monitor.0.try_lock().is_ok());
    });
}

#[test]
fn a_signal_that_races_a_timeout_reaches_exactly_one() {
    on_each_monitor(|monitor, tell| {
        let (mut first, mut second) = (listen(monitor), listen(monitor));
        let teller = spawn(monitor, tell);
        let early = first.poll_give_up().map_ok(|guard| guard.get()).map_err(drop);
        teller.join().unwrap();
        // A signal can put the second ahead in the lock's queue, where it holds the first up.
        let second_went_ahead = second.poll().is_ready();
        let first_saw = match early {
            Poll::Ready(seen) => seen,
            Poll::Pending => give_up(first).map(|guard| guard.get()).map_err(drop),
        };
        assert_ne!(first_saw, Ok(0));
        assert_eq!(second_went_ahead || second.poll().is_ready(), first_saw.is_err());
    });
}

#[test]
fn a_reentry_races_the_drop_of_the_last_guard_and_another_owner() {
    model(|| {
        scoped(shared(ReentrantLock::new(Counter::default())), |lock| {
            let (mut me, mut you) = (Owner::new(), Owner::new());
            let guard = lock.try_lock(&mut me).unwrap();
            let other = loom::thread::spawn(move || {
                drop(guard);
                block_on(lock.lock(&mut you)).bump();
            });
            block_on(lock.lock(&mut me)).bump();
            other.join().unwrap();
            assert_eq!(lock.hold_count(&me), 0);
            assert_eq!(lock.try_lock(&mut Owner::new()).unwrap().get(), 2);
        });
    });
}

#[test]
fn an_owners_guards_are_dropped_on_two_threads_and_hand_over() {
    model(|| {
        scoped(shared(ReentrantRwLock::new(Counter::default())), |lock| {
            let (mut me, mut you) = (Owner::new(), Owner::new());
            let (write, read) = (lock.try_write(&mut me).unwrap(), lock.try_read(&mut me).unwrap());
            let next = Task::queued(lock.write(&mut you));
            write.bump();
            let other = loom::thread::spawn(move || assert_eq!(read.get(), 1));
            drop(write);
            next.finish().unwrap().bump();
            other.join().unwrap();
            assert_eq!(lock.try_write(&mut me).unwrap().get(), 2);
        });
    });
}
