//! Where the search stops, and what it says about that.

use aqs::{CheckErrorKind, CheckStep, Checker};

use super::{ONE, SEATS, assert_fault};

#[test]
fn a_search_is_complete_exactly_if_every_snapshot_fits() {
    let run = |bound| Checker::new(SEATS, 3).request(ONE).max_snapshots(bound).run().unwrap();
    assert!(run(4).is_complete());
    assert_eq!(
        run(4).to_string(),
        "no fault with up to 4 tasks in any of the 4 reachable snapshots; at most 3 held at once"
    );
    assert!(!run(3).is_complete());
    assert_eq!(
        run(3).to_string(),
        "no fault with up to 4 tasks within 2 steps; stopped at the bound of 3 snapshots; at most 2 held at once"
    );
    assert_eq!((run(0).is_complete(), run(0).snapshots(), run(0).depth()), (false, 1, 0));
}

#[test]
fn a_search_that_grants_nothing_says_so() {
    let most_holders =
        |seats| Checker::new(SEATS, seats).request(ONE).run().unwrap().most_holders();
    assert_eq!([0, 3, 10].map(most_holders), [0, 3, 4]);
}

#[test]
fn a_fault_beyond_the_bound_is_not_denied() {
    let checker = || {
        Checker::new(SEATS, 0)
            .update("add", |free| Some(free + 1))
            .invariant("under fifty", |now| now.state < 50)
    };
    let report = checker().max_snapshots(20).run().unwrap();
    assert_eq!((report.is_complete(), report.depth()), (false, 19));
    assert_fault(
        checker(),
        CheckErrorKind::Invariant("under fifty"),
        &[CheckStep::Update("add"); 50],
    );
}

#[test]
fn no_more_tasks_hold_than_are_allowed() {
    let checker =
        || Checker::new(SEATS, 9).request(ONE).invariant("four", |now| now.holders.len() <= 4);
    assert_eq!(checker().run().unwrap().snapshots(), 5);
    assert_eq!(checker().max_tasks(0).run().unwrap().snapshots(), 1);
    assert_fault(
        checker().max_tasks(5),
        CheckErrorKind::Invariant("four"),
        &[CheckStep::Acquire(ONE); 5],
    );
}
