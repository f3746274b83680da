//! `OnceCell` and `SetOnce`.

use std::future::{Ready, pending, ready};
use std::rc::Rc;
use std::time::Duration;

use aqs::{Event, OnceCell, SetError, SetOnce, SetOnceError, Wait};

use crate::common::{Probe, assert_panics, at_once, queue};

fn unused<T>() -> Ready<T> {
    panic!("this initialiser must not run")
}

/// Queues two callers, has `fail` stop the initialiser ahead of them, and sees the first take over.
fn assert_next_takes_over(cell: &OnceCell<u8>, fail: impl FnOnce()) {
    let mut next = queue(cell.get_or_init(|| ready(2)));
    let mut last = queue(cell.get_or_try_init::<(), _, _>(unused));
    fail();
    last.assert_waits();
    assert_eq!(cell.set(9), Err(SetError::InitializingError(9)));
    assert_eq!((next.woken(), last.woken()), (&2, Ok(&2)));
}

#[test]
fn a_dropped_initialiser_passes_the_turn_on() {
    let cell = OnceCell::new();
    let first = queue(cell.get_or_init(pending));
    assert_next_takes_over(&cell, || drop(first));
}

#[test]
fn a_turn_that_was_never_taken_is_passed_on() {
    let cell = OnceCell::new();
    let (first, second) = (queue(cell.get_or_init(pending)), queue(cell.get_or_init(unused)));
    assert_next_takes_over(&cell, || drop((first, second)));
}

#[test]
fn an_initialiser_that_fails_passes_the_turn_on() {
    let (cell, go) = (OnceCell::new(), Event::new());
    let mut first = queue(cell.get_or_try_init(|| go.wait().map_output(Err)));
    go.set();
    assert_next_takes_over(&cell, || assert_eq!(first.woken(), Err(())));
}

#[test]
fn an_initialiser_that_gives_up_passes_the_turn_on() {
    let (cell, stop) = (OnceCell::new(), Event::new());
    let mut first = queue(cell.get_or_init(pending).until(stop.wait()));
    stop.set();
    assert_next_takes_over(&cell, || assert!(first.woken().is_err()));
}

#[test]
fn an_initialiser_that_panics_passes_the_turn_on_before_it_is_dropped() {
    let (cell, go) = (OnceCell::new(), Event::new());
    assert_panics("must not run", || at_once(cell.get_or_init(unused)));
    let mut first = queue(cell.get_or_init(|| async {
        go.wait().await;
        panic!("bad initialiser")
    }));
    go.set();
    assert_next_takes_over(&cell, || assert_panics("bad initialiser", || first.poll()));
}

#[test]
fn an_initialiser_is_dropped_before_the_turn_moves() {
    struct Witness<'a>(&'a OnceCell<u8>);

    impl Drop for Witness<'_> {
        fn drop(&mut self) {
            assert!(self.0.set(9).unwrap_err().is_initializing_err());
        }
    }

    let cell = OnceCell::new();
    drop(queue(cell.get_or_init(|| async {
        let _witness = Witness(&cell);
        pending().await
    })));
    assert_eq!(cell.set(1), Ok(()));
}

#[test]
fn a_value_that_is_at_hand_beats_an_expired_timeout() {
    let cell = OnceCell::new();
    let mut lazy = Probe::new(cell.get_or_init(unused).timeout(Duration::ZERO));
    assert_eq!(at_once(cell.get_or_init(|| ready(1)).timeout(Duration::ZERO)), Ok(&1));
    assert_eq!(lazy.ready(), Ok(&1));
}

#[test]
fn a_cell_can_be_emptied_and_filled_again() {
    let mut cell = OnceCell::new();
    assert_eq!((cell.get_mut().copied(), cell.take()), (None, None));
    cell.set(1).unwrap();
    assert!(cell.set(2).unwrap_err().is_already_init_err());
    *cell.get_mut().unwrap() += 2;
    assert_eq!((cell.take(), cell.initialized()), (Some(3), false));
    assert_eq!(at_once(cell.get_or_init(|| ready(4))), &4);
}

#[test]
fn only_the_first_set_counts() {
    let cell = SetOnce::new();
    let mut reader = queue(cell.wait());
    assert_eq!((cell.set(1), cell.set(2)), (Ok(()), Err(SetOnceError(2))));
    assert_eq!((reader.woken(), at_once(cell.wait())), (&1, &1));
}

#[test]
fn a_value_is_dropped_once() {
    let value = Rc::new(());
    let cells = (OnceCell::from(value.clone()), SetOnce::const_new_with(value.clone()));
    let copies = cells.clone();
    assert!(copies == cells && cells.0 != OnceCell::new() && cells.1 != SetOnce::new());
    let taken = (cells.0.into_inner(), cells.1.into_inner());
    assert_eq!(Rc::strong_count(&value), 5);
    drop((taken, copies));
    assert_eq!(Rc::strong_count(&value), 1);
}

#[test]
fn cells_and_errors_print_as_tokios_do() {
    macro_rules! printed {
        ($($from:ident)::+) => {{
            use $($from)::+::{OnceCell, SetError, SetOnce, SetOnceError};
            let cells = [None, Some(1)].map(|it| (OnceCell::new_with(it), SetOnce::new_with(it)));
            let errors: [&dyn std::error::Error; 3] =
                [&SetError::AlreadyInitializedError(1), &SetError::InitializingError(1), &SetOnceError(1)];
            format!("{cells:?} {errors:?} {:?}", errors.map(ToString::to_string))
        }};
    }
    assert_eq!(printed!(aqs), printed!(tokio::sync));
}
