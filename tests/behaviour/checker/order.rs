//! The promise to serve in order.

use aqs::{CheckErrorKind, CheckStep, Checker, Policy, Request, Verdict};

use crate::common::{Door, Quorums, Reached, Tickets};

/// The rules of the policy inside, with the promise or without it.
struct Promising<P>(P, bool);

impl<P: Policy> Policy for Promising<P> {
    fn try_acquire(&self, state: u64, request: Request) -> Verdict {
        self.0.try_acquire(state, request)
    }

    fn release(&self, state: u64, request: Request) -> u64 {
        self.0.release(state, request)
    }

    fn withdraw(&self, state: u64, request: Request) -> u64 {
        self.0.withdraw(state, request)
    }

    fn serves_in_order(&self) -> bool {
        self.1
    }
}

fn log(promises: bool) -> Checker<'static, Promising<Reached>> {
    Checker::new(Promising(Reached, promises), 0)
        .request(Request::Shared(2))
        .request(Request::Shared(3))
        .update("flush", |durable| (durable < 3).then_some(durable + 1))
}

#[test]
fn a_false_promise_is_refuted_with_the_steps() {
    assert!(log(false).run().unwrap().is_complete());
    let fault = log(true).run().unwrap_err();
    let kind = CheckErrorKind::OutOfOrder { ahead: Request::Shared(3), behind: Request::Shared(2) };
    assert_eq!(fault.kind(), kind);
    assert_eq!(fault.steps(), [CheckStep::Update("flush"); 2]);
    assert!(fault.to_string().contains("ends a wait for Shared(2), which may stand behind"));
}

#[test]
fn a_release_can_refute_it_too() {
    let checker = Checker::new(Promising(Reached, true), 1)
        .request(Request::Exclusive(1))
        .request(Request::Shared(1))
        .request(Request::Shared(2));
    let steps = checker.run().unwrap_err().steps();
    assert_eq!(steps.last(), Some(&CheckStep::Release(Request::Exclusive(1))));
}

#[test]
fn a_semaphore_that_closes_and_a_line_of_tickets_keep_it() {
    let door = Checker::new(Door, 2)
        .request(Request::Shared(0))
        .request(Request::Shared(1))
        .request(Request::Shared(2))
        .update("shut", |state| Some(state | Door::SHUT));
    assert!(door.run().unwrap().is_complete());

    let tickets = Checker::new(Tickets(|_| ()), 0)
        .request_if(Request::Shared(Tickets::DRAW), |now| now.state < 3 * Tickets::DRAW)
        .update("call", |state| (state % Tickets::DRAW < 3).then_some(state + 1))
        .unrestored_bits(u64::MAX);
    assert!(tickets.run().unwrap().is_complete());
}

#[test]
fn the_enlisted_are_served_wherever_they_stand_unless_there_is_a_promise() {
    let quorums = |promises| {
        Checker::new(Promising(Quorums, promises), 0)
            .request_if(Request::Shared(9), |now| now.state < 3)
            .request_if(Request::Shared(3), |now| now.state < 3)
            .invariant("nobody waits for a quorum that is there", |now| {
                now.enlisted.iter().all(|waiter| waiter.arg() - 100 > now.state)
            })
            .run()
    };
    assert!(quorums(false).unwrap().is_complete());
    let kind =
        CheckErrorKind::OutOfOrder { ahead: Request::Shared(109), behind: Request::Shared(103) };
    assert_eq!(quorums(true).unwrap_err().kind(), kind);
}
