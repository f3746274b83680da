use std::future::ready;

use aqs::{Phaser, PhaserError};

use crate::common::{assert_panics, at_once, queue};

#[test]
fn a_phase_waits_for_a_party_that_joins_it() {
    let phaser = Phaser::new(2);
    let mut first = queue(phaser.arrive_and_wait());
    assert_eq!(phaser.register(), Ok(0));
    assert_eq!(phaser.arrive(), Ok(0));
    let debug = "Phaser { phase: 0, parties: 3, arrived: 2, is_terminated: false }";
    assert_eq!(format!("{phaser:?}"), debug);
    first.assert_waits();
    assert_eq!(at_once(phaser.arrive_and_wait()), Ok(1));
    assert_eq!(first.woken(), Ok(1));
}

#[test]
fn a_party_that_leaves_can_end_the_phase() {
    let phaser = Phaser::new(2);
    let mut first = queue(phaser.arrive_and_wait());
    assert_eq!(phaser.arrive_and_deregister(), Ok(0));
    assert_eq!(first.woken(), Ok(1));
    assert_eq!(at_once(phaser.arrive_and_wait()), Ok(2));
}

#[test]
fn with_no_parties_it_rests_until_one_registers() {
    let phaser = Phaser::new(1);
    assert_eq!(phaser.arrive_and_deregister(), Ok(0));
    assert_eq!(phaser.arrive(), Err(PhaserError::NoParties));
    assert_eq!(phaser.arrive_and_deregister(), Err(PhaserError::NoParties));
    assert_eq!(at_once(phaser.arrive_and_wait()), Err(PhaserError::NoParties));
    let mut observer = queue(phaser.wait_for_advance(1));
    assert_eq!(phaser.register_many(0), Ok(1));
    assert_eq!(phaser.register(), Ok(1));
    observer.assert_waits();
    assert_eq!(phaser.arrive(), Ok(1));
    assert_eq!(observer.woken(), Ok(2));
}

#[test]
fn only_a_party_that_stops_waiting_takes_its_arrival_back() {
    let phaser = Phaser::new(3);
    phaser.arrive().unwrap();
    drop(queue(phaser.wait_for_advance(0)));
    drop(queue(phaser.arrive_and_wait()));
    assert!(at_once(phaser.arrive_and_wait().until(ready(()))).is_err());
    assert_eq!((phaser.parties(), phaser.arrived()), (3, 1));
}

#[test]
fn a_wait_for_any_other_phase_passes_at_once() {
    let phaser = Phaser::new(1);
    phaser.arrive().unwrap();
    for phase in [0, 2, Phaser::MAX_PHASE + 2, u32::MAX] {
        assert_eq!(at_once(phaser.wait_for_advance(phase)), Ok(1));
    }
}

#[test]
fn termination_fails_the_present_phase_and_no_earlier_one() {
    let phaser = Phaser::new(2);
    let mut earlier = queue(phaser.arrive_and_wait());
    phaser.arrive().unwrap();
    let present = [phaser.arrive_and_wait(), phaser.wait_for_advance(1)].map(queue);
    phaser.terminate();
    let terminated = Err(PhaserError::Terminated);
    present.into_iter().for_each(|mut wait| assert_eq!(wait.woken(), terminated));
    assert_eq!((earlier.woken(), at_once(phaser.wait_for_advance(0))), (Ok(1), Ok(1)));
    let later = [phaser.register(), phaser.arrive(), at_once(phaser.arrive_and_wait())];
    assert_eq!(later, [terminated; 3]);
    assert_eq!((phaser.is_terminated(), phaser.phase(), phaser.parties()), (true, 1, 2));
}

#[test]
fn parties_past_the_limit_are_refused() {
    assert_panics("Phaser::MAX_PARTIES", || Phaser::new(Phaser::MAX_PARTIES + 1));
    let phaser = Phaser::new(Phaser::MAX_PARTIES - 1);
    for too_many in [2, Phaser::MAX_PARTIES + 1, usize::MAX] {
        let error = phaser.register_many(too_many).unwrap_err();
        assert_eq!(error.to_string(), "more parties than Phaser::MAX_PARTIES");
    }
    assert_eq!((phaser.register(), phaser.parties()), (Ok(0), Phaser::MAX_PARTIES));
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn the_most_parties_can_all_arrive() {
    let phaser = Phaser::new(Phaser::MAX_PARTIES);
    (0..Phaser::MAX_PARTIES).for_each(|_| assert_eq!(phaser.arrive(), Ok(0)));
    assert_eq!((phaser.phase(), phaser.parties(), phaser.arrived()), (1, Phaser::MAX_PARTIES, 0));
}

#[test]
#[cfg_attr(miri, ignore = "too slow")]
fn the_phase_wraps_to_zero_and_waiters_still_pass() {
    let phaser = Phaser::new(1);
    let mut first = queue(phaser.wait_for_advance(0));
    (0..Phaser::MAX_PHASE).for_each(|phase| assert_eq!(phaser.arrive(), Ok(phase)));
    let mut last = queue(phaser.wait_for_advance(Phaser::MAX_PHASE));
    assert_eq!(at_once(phaser.arrive_and_wait()), Ok(0));
    assert_eq!((first.woken(), last.woken()), (Ok(1), Ok(0)));
    assert!(!phaser.is_terminated());
}

#[test]
fn a_party_that_is_dropped_between_phases_holds_up_nobody() {
    let phaser = std::sync::Arc::new(Phaser::new(0));
    let mut stays = phaser.party().unwrap();
    let mut dies = phaser.clone().party_owned().unwrap();
    let mut wait = queue(stays.arrive_and_wait());
    assert_eq!(at_once(dies.arrive_and_wait()), Ok(1));
    assert_eq!(wait.woken(), Ok(1));
    drop(wait);

    let mut wait = queue(stays.arrive_and_wait());
    drop(dies);
    assert_eq!(wait.woken(), Ok(2));
    drop(wait);
    drop(stays);
    assert_eq!(phaser.parties(), 0);
}

#[test]
fn a_party_that_is_aborted_as_it_waits_ends_no_phase_early() {
    let phaser = Phaser::new(0);
    let [mut first, mut aborted, mut last] = [(); 3].map(|()| phaser.party().unwrap());
    let mut wait = queue(first.arrive_and_wait());
    drop(queue(async move { aborted.arrive_and_wait().await }));
    wait.assert_waits();
    assert_eq!((phaser.parties(), phaser.arrived()), (2, 1));
    assert_eq!((at_once(last.arrive_and_wait()), wait.woken()), (Ok(1), Ok(1)));

    phaser.terminate();
    assert_eq!(phaser.party().unwrap_err(), PhaserError::Terminated);
}
