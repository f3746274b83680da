//! Requests that are counted in while they wait.

use std::cell::{Cell, RefCell};

use aqs::{Acquire, Policy, Refusal, Rejection, Request, Synchronizer, Verdict};

use crate::common::{
    ARRIVE, Meeting, Pairs, Probe, SLOW_ARRIVAL, Tickets, assert_panics, at_once, queue,
};
use crate::hook::{Event, hook_once};

#[test]
fn an_arrival_is_counted_once_and_knows_its_round() {
    let meeting = Synchronizer::new(Meeting, 0);
    let mut parties = [(); 2].map(|()| queue(meeting.acquire_shared(0)));
    parties[0].change_waker();
    parties[0].assert_waits();
    assert_eq!(meeting.waiting_requests(), [Request::Shared(1); 2]);
    assert_eq!(meeting.update(Meeting::next_round), Ok(2));
    assert!(parties.iter_mut().all(|party| party.woken().is_ok()));
}

#[test]
fn a_request_that_does_not_wait_is_not_counted() {
    let meeting = Synchronizer::new(Meeting, 0);
    assert_eq!(meeting.try_acquire(0).unwrap_err(), Refusal::WouldWait);
    assert!(Probe::new(meeting.acquire(0)).give_up().is_err());
    assert_eq!(meeting.state(), 0);
}

#[test]
fn a_wait_that_ends_without_a_grant_is_withdrawn() {
    let meeting = Synchronizer::new(Meeting, 0);
    let [mut rejected, dropped, mut impatient] = [(); 3].map(|()| queue(meeting.acquire(0)));
    drop(dropped);
    assert_eq!(meeting.state(), 2);
    assert!(impatient.give_up().is_err());
    assert_eq!(meeting.update(|state| Some(state | Meeting::CALLED_OFF)), Ok(1));
    assert_eq!(rejected.woken().unwrap_err(), Rejection::Broken);
    assert_eq!(meeting.state(), Meeting::CALLED_OFF);
}

#[test]
fn a_drop_after_the_round_leaves_the_next_alone() {
    let meeting = Synchronizer::new(Meeting, 0);
    let early = queue(meeting.acquire(0));
    meeting.update(Meeting::next_round).unwrap();
    let mut late = queue(meeting.acquire(0));
    drop(early);
    assert_eq!(meeting.state(), Meeting::ROUND + 1);
    late.assert_waits();
}

#[test]
fn a_request_enlists_only_once() {
    struct Eager;

    impl Policy for Eager {
        fn try_acquire(&self, count: u64, _: Request) -> Verdict {
            Verdict::enlist(count + 1)
        }

        fn release(&self, count: u64, _: Request) -> u64 {
            count
        }
    }

    let eager = Synchronizer::new(Eager, 0);
    let _waiter = queue(eager.acquire(0));
    assert_eq!(eager.update(Some), Ok(1));
    assert_eq!(eager.state(), 1);
}

/// Three other parties arrive from inside the slow one's rules, as other threads might.
#[test]
fn nobody_enlists_behind_a_party_whose_round_has_ended() {
    type Barrier = Synchronizer<Pairs<fn(u64)>>;
    static BARRIER: Barrier = Synchronizer::new(Pairs(next_party_arrives), 0);
    thread_local! {
        static ARRIVED: Cell<usize> = const { Cell::new(0) };
        static FIRST: RefCell<Option<Probe<Acquire<&'static Barrier>>>> = RefCell::default();
    }

    fn next_party_arrives(judged: u64) {
        let arrived = ARRIVED.get();
        if SLOW_ARRIVAL.get(arrived) == Some(&judged) {
            // The rules that this party runs set off nothing.
            ARRIVED.set(usize::MAX);
            match arrived {
                0 => FIRST.set(Some(queue(BARRIER.acquire(ARRIVE)))),
                _ => drop(BARRIER.try_acquire(ARRIVE).unwrap()),
            }
            ARRIVED.set(arrived + 1);
        }
    }

    assert!(at_once(BARRIER.acquire(ARRIVE)).is_ok());
    assert!(FIRST.take().unwrap().woken().is_ok());
    assert_eq!((ARRIVED.get(), BARRIER.state()), (3, 0));
}

/// The state counts arrivals. An arrival enlists with the count at which its wait ends: it passes
/// at an even one, and its rule panics at an odd one.
struct Tally;

impl Tally {
    const ENLISTED: u64 = 100;
}

impl Policy for Tally {
    fn try_acquire(&self, count: u64, request: Request) -> Verdict {
        match request.arg().checked_sub(Self::ENLISTED) {
            None => Verdict::enlist(count + 1).with_arg(request.arg() + Self::ENLISTED),
            Some(awaited) if count < awaited => Verdict::wait(),
            Some(awaited) if awaited % 2 == 0 => Verdict::grant(count),
            Some(_) => panic!("rule"),
        }
    }

    fn release(&self, count: u64, _: Request) -> u64 {
        count
    }
}

#[test]
fn an_arrival_can_itself_be_what_it_or_another_waits_for() {
    let tally = Synchronizer::new(Tally, 0);
    let mut first = queue(tally.acquire(2));
    let _second = queue(tally.acquire(10));
    assert!(first.woken().is_ok());
    let _third = queue(tally.acquire(10));
    assert!(at_once(tally.acquire(4)).is_ok());
    assert_eq!((tally.state(), tally.queue_len()), (4, 2));
}

#[test]
fn a_rule_that_panics_at_an_arrival_leaves_that_arrival_uncounted() {
    let tally = Synchronizer::new(Tally, 0);
    let mut doomed = queue(tally.acquire(3));
    let _second = queue(tally.acquire(10));
    assert_panics("rule", || Probe::new(tally.acquire(10)).poll());
    assert_eq!(doomed.woken().unwrap_err(), Rejection::Panicked);
    assert_panics("rule", || Probe::new(tally.acquire(3)).poll());
    assert_eq!((tally.state(), tally.queue_len()), (2, 1));
}

#[test]
fn an_arrival_that_passes_is_counted_even_if_a_rule_then_panics_for_another() {
    let tally = Synchronizer::new(Tally, 0);
    let [mut doomed, mut second] = [3, 4].map(|awaited| queue(tally.acquire(awaited)));
    assert_panics("rule", || Probe::new(tally.acquire(2)).poll());
    assert_eq!((doomed.woken().unwrap_err(), tally.state()), (Rejection::Panicked, 3));
    second.assert_waits();
}

/// A whole batch is called while one party draws, and another draws as that batch is woken.
#[test]
fn parties_queue_in_the_order_in_which_they_were_counted() {
    static DESK: Synchronizer<Tickets> = Synchronizer::new(Tickets(call_a_batch), 0);
    thread_local!(static TO_CALL: Cell<u64> = const { Cell::new(0) });

    fn call_a_batch(judged: u64) {
        if judged == 0 {
            DESK.release(TO_CALL.take());
        }
    }

    let draw = || queue(DESK.acquire_shared(Tickets::DRAW));
    let (keep, kept) = std::sync::mpsc::channel();
    let mut waiting: Vec<_> = (0..33).map(|_| draw()).collect();
    let draws = hook_once(Event::Wake, move || keep.send(draw()).unwrap());
    assert!(waiting[0].poll_with(&draws).is_pending());

    TO_CALL.set(32);
    let _parties = (draw(), kept.try_recv().unwrap());
    assert_eq!(DESK.waiting_requests(), [32, 33, 34].map(Request::Shared));
}

/// Everyone passes while the state is one, and an arrival makes it zero.
struct Turnstile;

impl Policy for Turnstile {
    fn try_acquire(&self, open: u64, request: Request) -> Verdict {
        match request.arg() {
            ARRIVE => Verdict::enlist(0).with_arg(0),
            _ => Verdict::grant_or_wait((open == 1).then_some(open)),
        }
    }

    fn release(&self, open: u64, _: Request) -> u64 {
        open
    }
}

#[test]
fn an_arrival_between_two_batches_lets_the_second_out_before_it_counts() {
    static TURNSTILE: Synchronizer<Turnstile> = Synchronizer::new(Turnstile, 0);
    let mut waiting: Vec<_> = (0..33).map(|_| queue(TURNSTILE.acquire(0))).collect();
    let arrives = hook_once(Event::Wake, || drop(queue(TURNSTILE.acquire(ARRIVE))));
    assert!(waiting[0].poll_with(&arrives).is_pending());
    TURNSTILE.update(|_| Some(1)).unwrap();
    assert!(waiting[32].woken().is_ok());
}
