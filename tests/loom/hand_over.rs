//! A release that takes the queue before it changes the state, racing those who do not wait for it.

use aqs::Synchronizer;

use crate::harness::{Counter, Task, block_on, model, shared, spawn};
use crate::policies::{Priority, Seats};

#[test]
fn two_releases_add_up_for_one_waiter_who_sees_what_both_wrote() {
    model(|| {
        let table = shared((Synchronizer::new(Seats, 0), [Counter::default(), Counter::default()]));
        let waiter = Task::queued(table.0.acquire(2));
        let releasers = [0, 1].map(|seat| {
            spawn(&table, move |table| {
                table.1[seat].bump();
                table.0.release(1);
            })
        });
        waiter.finish().unwrap().forget();
        table.1.iter().for_each(Counter::bump);
        releasers.into_iter().for_each(|releaser| releaser.join().unwrap());
        assert_eq!((table.0.state(), table.0.has_waiters()), (0, false));
    });
}

#[test]
fn a_release_too_small_for_the_first_waiter_races_its_drop_and_a_newcomer() {
    model(|| {
        let seats = shared(Synchronizer::new(Seats, 0));
        let large = Task::queued(seats.acquire(2));
        let releaser = spawn(&seats, |seats| seats.release(1));
        let newcomer = spawn(&seats, |seats| drop(block_on(seats.acquire(1))));
        drop(large);
        [releaser, newcomer].into_iter().for_each(|other| other.join().unwrap());
        assert_eq!((seats.state(), seats.has_waiters()), (1, false));
    });
}

#[test]
fn a_seat_is_not_both_handed_over_and_overtaken() {
    model(|| {
        let seats = shared(Synchronizer::new(Priority, 1));
        let mut waiter = Task::queued(seats.acquire_shared(2));
        let releaser = spawn(&seats, |seats| seats.release(1));
        let overtook = seats.try_acquire(1).map(|seat| seat.forget()).is_ok();
        releaser.join().unwrap();
        let served = waiter.poll();
        assert_ne!(overtook, served.is_ready());
        assert_eq!(seats.state(), u64::from(overtook));
    });
}
