//! Trips, openings and notifications, racing drops, timeouts and newcomers.

use std::future::{pending, ready};
use std::sync::Arc;
use std::task::Poll;

use aqs::{
    Barrier, CountDownLatch, CyclicBarrier, Event, Notify, OnceCell, Phaser, PhaserError, SetOnce,
    WaitGroup,
};

use crate::harness::{Counter, Task, block_on, model, shared, spawn};

fn bumped() -> Counter {
    let counter = Counter::default();
    counter.bump();
    counter
}

#[test]
fn a_latch_publishes_what_each_step_did() {
    model(|| {
        let all = shared((CountDownLatch::new(2), [(); 2].map(|()| Counter::default())));
        let steps = [0, 1].map(|step| {
            spawn(&all, move |all| {
                all.1[step].bump();
                all.0.count_down();
            })
        });
        block_on(all.0.wait());
        assert_eq!(all.1.each_ref().map(Counter::get), [1, 1]);
        steps.into_iter().for_each(|step| step.join().unwrap());
    });
}

#[test]
fn a_new_ticket_holds_up_nobody_who_waited_at_zero() {
    model(|| {
        let group = shared(WaitGroup::new());
        let ticket = Arc::clone(&group).ticket_owned();
        let waiters = [(); 3].map(|()| Task::queued(group.wait()));
        let job = loom::thread::spawn(|| drop(ticket));
        let next = (group.count() == 0).then(|| group.ticket());
        waiters.into_iter().for_each(Task::finish);
        job.join().unwrap();
        assert_eq!(group.count(), usize::from(next.is_some()));
    });
}

#[test]
fn a_pulse_frees_old_waiters_and_strands_no_new_one() {
    model(|| {
        let event = shared(Event::new());
        let old = [(); 2].map(|()| Task::queued(event.wait()));
        let pulse = spawn(&event, |event| {
            event.set();
            event.reset();
        });
        let mut new = Task::new(event.wait());
        let passed = new.poll().is_ready();
        old.into_iter().for_each(Task::finish);
        pulse.join().unwrap();
        event.set();
        if !passed {
            new.finish();
        }
    });
}

#[test]
fn a_waiter_that_comes_after_a_reset_is_not_freed_by_the_set_before_it() {
    model(|| {
        let event = shared(Event::new());
        let old = [(); 3].map(|()| Task::queued(event.wait()));
        let setter = spawn(&event, |event| event.set());
        let new = event.is_set().then(|| {
            event.reset();
            Task::queued(event.wait())
        });
        old.into_iter().for_each(Task::finish);
        setter.join().unwrap();
        assert!(new.is_none_or(|mut new| new.poll().is_pending()));
    });
}

#[test]
fn one_ruling_frees_the_old_waiters_and_none_that_comes_after_a_reset() {
    model(|| {
        let event = shared(Event::new());
        let old = Task::queued(event.wait());
        let dropped = Task::queued(event.wait());
        let setter = spawn(&event, |event| event.set());
        drop(dropped);
        if event.is_set() {
            event.reset();
            let mut late = Task::queued(event.wait());
            setter.join().unwrap();
            assert!(late.poll().is_pending());
        } else {
            setter.join().unwrap();
        }
        old.finish();
    });
}

#[test]
fn a_trip_against_a_drop_keeps_the_count() {
    model(|| {
        let barrier = shared(Barrier::new(2));
        let shared = Arc::clone(&barrier);
        let leaver = Task::queued(async move { shared.wait().await });
        let dropper = loom::thread::spawn(|| drop(leaver));
        let mut party = Task::new(barrier.wait());
        let first = party.poll();
        dropper.join().unwrap();
        if let Poll::Ready(result) = first {
            assert!(result.is_leader());
            party = Task::queued(barrier.wait());
        }
        assert!(party.poll().is_pending());
        assert!(block_on(barrier.wait()).is_leader());
        assert!(!party.finish().is_leader());
    });
}

#[test]
fn a_party_that_gives_up_passes_exactly_if_the_round_trips() {
    model(|| {
        let barrier = shared(Barrier::new(2));
        let timed = spawn(&barrier, |barrier| block_on(barrier.wait().until(ready(()))).is_ok());
        let mut party = Task::new(barrier.wait());
        let led = party.poll().is_ready();
        assert_eq!(timed.join().unwrap(), led || party.poll().is_ready());
    });
}

#[test]
fn a_slow_party_passes_while_the_other_goes_on_to_the_next_round() {
    fn two_rounds(all: &(Barrier, Counter), turn: u32) -> u32 {
        let leads = |round| {
            if round == turn {
                all.1.bump();
            }
            u32::from(block_on(all.0.wait()).is_leader())
        };
        (0..2).map(leads).sum()
    }

    model(|| {
        let all = shared((Barrier::new(2), Counter::default()));
        let other = spawn(&all, |all| two_rounds(&all, 1));
        let led = two_rounds(&all, 0);
        assert_eq!(all.1.get(), 2);
        assert_eq!(led + other.join().unwrap(), 2);
    });
}

#[test]
fn a_next_round_that_trips_at_once_hides_no_trip_from_a_waiter() {
    model(|| {
        let barrier = shared(Barrier::new(2));
        let first = Task::queued(barrier.wait());
        let others = [(); 2].map(|()| spawn(&barrier, |it| block_on(it.wait()).is_leader()));
        let led = block_on(barrier.wait()).is_leader();
        assert!(!first.finish().is_leader());
        let leaders = others.into_iter().map(|other| other.join().unwrap()).chain([led]);
        assert_eq!(leaders.filter(|&led| led).count(), 2);
    });
}

fn counting_barrier(parties: usize) -> (Arc<CyclicBarrier<impl Fn()>>, Arc<Counter>) {
    let actions = Arc::new(Counter::default());
    let counted = Arc::clone(&actions);
    (shared(CyclicBarrier::with_action(parties, move || counted.bump())), actions)
}

#[test]
fn a_cyclic_round_passes_or_fails_as_one_when_a_party_gives_up() {
    model(|| {
        let (barrier, actions) = counting_barrier(2);
        let other = spawn(&barrier, |barrier| block_on(barrier.wait()).is_ok());
        let passed = block_on(barrier.wait().until(ready(()))).is_ok();
        assert_eq!(actions.get(), u32::from(passed));
        assert_eq!((other.join().unwrap(), barrier.is_broken()), (passed, !passed));
    });
}

#[test]
fn a_cyclic_trip_against_a_drop_breaks_only_a_round_that_is_not_full() {
    model(|| {
        let (barrier, actions) = counting_barrier(2);
        let leaver = Task::queued(barrier.wait());
        let other = spawn(&barrier, |barrier| block_on(barrier.wait()).is_ok());
        drop(leaver);
        let passed = other.join().unwrap();
        assert_eq!((actions.get(), barrier.is_broken()), (u32::from(passed), !passed));
    });
}

#[test]
fn a_cyclic_trip_against_a_reset_tells_a_party_which_came_first() {
    model(|| {
        let (barrier, actions) = counting_barrier(2);
        let first = Task::queued(barrier.wait());
        let resetter = spawn(&barrier, |barrier| barrier.reset());
        let mut second = Task::new(barrier.wait());
        let led = second.poll().is_ready();
        resetter.join().unwrap();
        assert_eq!((first.finish().is_ok(), actions.get()), (led, u32::from(led)));
        assert_eq!((barrier.arrived(), barrier.is_broken()), (usize::from(!led), false));
    });
}

#[test]
fn actions_never_overlap() {
    model(|| {
        let (barrier, actions) = counting_barrier(1);
        let other = spawn(&barrier, |barrier| block_on(barrier.wait()).unwrap());
        assert!(block_on(barrier.wait()).unwrap().is_leader());
        assert!(other.join().unwrap().is_leader());
        assert_eq!(actions.get(), 2);
    });
}

#[test]
fn a_break_and_a_reset_are_seen_in_turn_while_a_newcomer_arrives() {
    model(|| {
        let barrier = shared(CyclicBarrier::new(5));
        let [leaver, first, second] = [(); 3].map(|()| Task::queued(barrier.wait()));
        let newcomer = spawn(&barrier, |barrier| _ = Task::new(barrier.wait()).poll());
        drop(leaver);
        barrier.reset();
        assert!(first.finish().is_err() && second.finish().is_err());
        newcomer.join().unwrap();
        assert_eq!(barrier.arrived(), 0);
    });
}

#[test]
fn a_phase_ends_for_a_party_whether_it_comes_before_or_after_one_that_leaves() {
    model(|| {
        let phaser = shared(Phaser::new(2));
        let observer = Task::queued(phaser.wait_for_advance(0));
        let leaver = spawn(&phaser, |phaser| phaser.arrive_and_deregister());
        assert_eq!(block_on(phaser.arrive_and_wait()), Ok(1));
        assert_eq!((observer.finish(), leaver.join().unwrap()), (Ok(1), Ok(0)));
    });
}

#[test]
fn a_phase_ends_for_an_observer_whenever_it_comes() {
    model(|| {
        let phaser = shared(Phaser::new(2));
        let first = Task::queued(phaser.arrive_and_wait());
        let observer = spawn(&phaser, |phaser| block_on(phaser.wait_for_advance(0)));
        assert_eq!(block_on(phaser.arrive_and_wait()), Ok(1));
        assert_eq!((first.finish(), observer.join().unwrap()), (Ok(1), Ok(1)));
    });
}

#[test]
fn termination_against_a_first_poll_fails_the_wait() {
    model(|| {
        let phaser = shared(Phaser::new(2));
        let terminator = spawn(&phaser, |phaser| phaser.terminate());
        assert_eq!(block_on(phaser.arrive_and_wait()), Err(PhaserError::Terminated));
        terminator.join().unwrap();
    });
}

#[test]
fn a_notification_against_a_drop_reaches_one_other_waiter() {
    for notify_some in [Notify::notify_one, Notify::notify_last] {
        model(move || {
            let notify = shared(Notify::new());
            let [first, kept, last] = [(); 3].map(|()| Task::queued(notify.notified()));
            let notifier = spawn(&notify, move |notify| notify_some(&notify));
            drop((first, last));
            kept.finish();
            notifier.join().unwrap();
            Task::queued(notify.notified());
        });
    }
}

#[test]
fn two_notifications_do_not_merge_while_another_thread_owns_the_queue() {
    model(|| {
        let notify = shared(Notify::new());
        let waiters = [(); 2].map(|()| Task::queued(notify.notified()));
        let passer = spawn(&notify, |notify| drop(Task::queued(notify.notified())));
        notify.notify_one();
        notify.notify_one();
        waiters.into_iter().for_each(Task::finish);
        passer.join().unwrap();
        Task::queued(notify.notified());
    });
}

#[test]
fn a_notification_against_giving_up_is_heard_or_kept() {
    model(|| {
        let notify = shared(Notify::new());
        let notifier = spawn(&notify, |notify| notify.notify_one());
        let heard = block_on(notify.notified().until(ready(()))).is_ok();
        notifier.join().unwrap();
        assert_eq!(Task::new(notify.notified()).poll().is_ready(), !heard);
    });
}

#[test]
fn a_broadcast_against_a_drop_and_a_first_poll_is_heard_and_not_kept() {
    model(|| {
        let notify = shared(Notify::new());
        let (dropped, unpolled) = (Task::queued(notify.notified()), notify.notified());
        let notifier = spawn(&notify, |notify| notify.notify_waiters());
        drop(dropped);
        block_on(unpolled);
        notifier.join().unwrap();
        Task::queued(notify.notified());
    });
}

#[test]
fn one_initialiser_takes_over_from_one_that_is_dropped() {
    fn read(all: &(OnceCell<Counter>, Counter)) -> u32 {
        let init = || {
            all.1.bump();
            ready(bumped())
        };
        block_on(all.0.get_or_init(init)).get()
    }

    model(|| {
        let all = shared((OnceCell::new(), Counter::default()));
        let first = Task::queued(all.0.get_or_init(pending));
        let other = spawn(&all, |all| read(&all));
        drop(first);
        assert_eq!((read(&all), other.join().unwrap(), all.1.get()), (1, 1, 1));
    });
}

#[test]
fn a_set_that_loses_finds_the_cell_set() {
    fn set(cell: &SetOnce<Counter>) -> bool {
        let won = cell.set(bumped()).is_ok();
        assert_eq!(cell.get().unwrap().get(), 1);
        won
    }

    model(|| {
        let cell = shared(SetOnce::new());
        let reader = Task::queued(cell.wait());
        let other = spawn(&cell, |cell| set(&cell));
        assert_ne!(set(&cell), other.join().unwrap());
        assert_eq!(reader.finish().get(), 1);
    });
}

#[test]
fn a_set_against_a_first_poll_frees_the_reader() {
    model(|| {
        let cell = shared(SetOnce::new());
        let writer = spawn(&cell, |cell| cell.set(bumped()).unwrap());
        assert_eq!(block_on(cell.wait()).get(), 1);
        writer.join().unwrap();
    });
}
