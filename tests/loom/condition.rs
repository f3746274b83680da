//! Notifications and signals, against joining, dropping and giving up.

use std::sync::Arc;
use std::task::Poll;

use aqs::{Condition, ConditionWait, Synchronizer};
use loom::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::harness::{Counter, Task, block_on, model, shared, spawn};
use crate::policies::Seats;

#[derive(Debug)]
struct Monitor {
    lock: Synchronizer<Seats>,
    condition: Condition,
    data: Counter,
}

impl Monitor {
    fn new() -> Arc<Self> {
        let lock = Synchronizer::new(Seats, 1);
        shared(Self { lock, condition: Condition::new(), data: Counter::default() })
    }

    fn wait(&self) -> Task<ConditionWait<'_, &Synchronizer<Seats>>> {
        Task::queued(self.condition.wait(self.lock.try_acquire(1).unwrap()))
    }

    /// Changes the data under the lock, and tells one waiter in one of the two ways.
    fn tell_one(&self, by_signal: bool) {
        let held = block_on(self.lock.acquire(1)).unwrap();
        self.data.bump();
        if by_signal { self.condition.signal(&held) } else { self.condition.notify_one() }
    }

    fn assert_quiet(&self) {
        assert_eq!(self.lock.state(), 1);
        assert!(!self.lock.has_waiters() && !self.condition.has_waiters());
    }
}

fn model_both_ways(test: fn(Arc<Monitor>, bool)) {
    for by_signal in [false, true] {
        model(move || {
            let monitor = Monitor::new();
            test(Arc::clone(&monitor), by_signal);
            monitor.assert_quiet();
        });
    }
}

#[test]
fn there_is_no_gap_between_unlocking_and_waiting() {
    model_both_ways(|monitor, by_signal| {
        let held = monitor.lock.try_acquire(1).unwrap();
        let teller = spawn(&monitor, move |monitor| monitor.tell_one(by_signal));
        let held = block_on(monitor.condition.wait(held));
        assert_eq!(monitor.data.get(), 1);
        drop(held);
        teller.join().unwrap();
    });
}

#[test]
fn a_drop_loses_no_notification() {
    model_both_ways(|monitor, by_signal| {
        let [dropped, next] = [(); 2].map(|()| monitor.wait());
        let teller = spawn(&monitor, move |monitor| monitor.tell_one(by_signal));
        drop(dropped);
        next.finish().map(|_held| monitor.data.bump()).unwrap();
        teller.join().unwrap();
    });
}

#[test]
fn a_change_of_waker_follows_the_node() {
    model_both_ways(|monitor, by_signal| {
        let mut waiter = monitor.wait();
        let teller = spawn(&monitor, move |monitor| monitor.tell_one(by_signal));
        waiter.change_waker();
        waiter.run().map(|_held| monitor.data.bump()).unwrap();
        teller.join().unwrap();
    });
}

#[test]
fn a_notification_goes_to_the_one_who_gives_up_or_to_the_next_and_not_to_both() {
    model_both_ways(|monitor, by_signal| {
        let (mut impatient, mut next) = (monitor.wait(), monitor.wait());
        let teller = spawn(&monitor, move |monitor| monitor.tell_one(by_signal));
        let early = impatient.poll_give_up().map(|result| result.is_ok());
        teller.join().unwrap();
        let was_notified = match early {
            Poll::Ready(was_notified) => was_notified,
            Poll::Pending => matches!(impatient.poll_give_up(), Poll::Ready(Ok(_))),
        };
        assert_eq!(monitor.condition.has_waiters(), was_notified);
        drop(impatient);
        assert_eq!(next.poll().is_pending(), was_notified);
    });
}

#[test]
fn signalling_all_races_a_drop_and_a_newcomer_to_the_lock() {
    model(|| {
        let monitor = Monitor::new();
        let [dropped, last] = [(); 2].map(|()| monitor.wait());
        let teller = spawn(&monitor, |monitor| {
            monitor.condition.signal_all(&block_on(monitor.lock.acquire(1)).unwrap());
        });
        let mut newcomer = Task::new(monitor.lock.acquire(1));
        drop(newcomer.poll());
        drop((dropped, newcomer));
        drop(last.finish());
        teller.join().unwrap();
        monitor.assert_quiet();
    });
}

#[test]
fn a_listener_sees_the_flag_or_is_notified() {
    for notify in [Condition::notify_one, Condition::notify_all] {
        model(move || {
            let both = shared((Condition::new(), AtomicBool::new(false)));
            let notifier = spawn(&both, move |both| {
                both.1.store(true, Relaxed);
                notify(&both.0);
            });
            let mut listener = Task::new(both.0.listen());
            if listener.poll().is_pending() && !both.1.load(Relaxed) {
                listener.finish();
            }
            notifier.join().unwrap();
        });
    }
}

#[test]
fn two_notifications_reach_two_listeners_while_another_thread_owns_the_queue() {
    model(|| {
        let condition = shared(Condition::new());
        let listeners = [(); 2].map(|()| Task::queued(condition.listen()));
        let onlooker = spawn(&condition, |condition| condition.queue_len());
        condition.notify_one();
        condition.notify_one();
        listeners.into_iter().for_each(Task::finish);
        onlooker.join().unwrap();
    });
}

#[test]
fn a_kept_notification_goes_to_exactly_one() {
    model(|| {
        let condition = shared(Condition::latching());
        let listeners = [(); 2].map(|()| {
            spawn(&condition, |condition| {
                let mut listener = Task::new(aqs::Listen::new(condition));
                let _ = listener.poll();
                listener
            })
        });
        condition.notify_one();
        let mut listeners = listeners.map(|listener| listener.join().unwrap());
        assert_ne!(listeners[0].poll(), listeners[1].poll());
    });
}

#[test]
fn one_who_joins_between_batches_is_left_waiting() {
    model(|| {
        let condition = shared(Condition::new());
        let [first, rest @ ..] = [(); 3].map(|()| Task::queued(condition.listen()));
        let notifier = spawn(&condition, |condition| condition.notify_all());
        first.finish();
        let mut late = Task::queued(condition.listen());
        rest.into_iter().for_each(Task::finish);
        notifier.join().unwrap();
        assert!(late.poll().is_pending());
    });
}

#[test]
fn a_signalled_request_goes_ahead_of_a_newcomer_that_it_overtakes() {
    model(|| {
        let seats = shared(aqs::Synchronizer::new(crate::policies::Priority, 1));
        let condition = shared(aqs::Condition::new());
        let urgent = Task::queued(condition.wait(seats.try_acquire(1).unwrap()));
        let held = seats.try_acquire_shared(1).unwrap();
        let newcomer = spawn(&seats, |seats| Task::queued(seats.acquire_shared_owned(2)));
        condition.signal(&held);
        drop(held);
        drop(urgent.finish().unwrap());
        drop(newcomer.join().unwrap());
        assert_eq!((seats.state(), seats.has_waiters()), (1, false));
    });
}

/// The first broadcast fills its batch, and asks whoever has the queue by then to finish for it.
#[test]
fn a_broadcast_is_not_lost_to_the_end_of_an_earlier_one() {
    model(|| {
        let notify = shared(aqs::Notify::new());
        let _early = [(); 2].map(|()| Task::queued(notify.notified()));
        let other = spawn(&notify, |notify| {
            let late = Task::new(notify.notified());
            notify.notify_waiters();
            late.run();
        });
        notify.notify_waiters();
        other.join().unwrap();
    });
}
