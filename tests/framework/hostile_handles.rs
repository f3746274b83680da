//! Handles that name another queue each time they are asked.

use std::cell::Cell;
use std::ops::Deref;

use aqs::{Acquire, Condition, Guard, Handle, Listen, Request, Synchronizer};

use crate::common::{Seats, queue};

struct Shifty<'a, T> {
    choices: &'a [T; 2],
    current: &'a Cell<usize>,
}

impl<T> Deref for Shifty<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.choices[self.current.replace(1 - self.current.get())]
    }
}

impl Handle for Shifty<'_, Synchronizer<Seats>> {
    type Policy = Seats;

    fn synchronizer(&self) -> &Synchronizer<Seats> {
        self
    }
}

#[test]
fn a_node_leaves_the_queue_that_it_joined() {
    for first in [0, 1] {
        let locks = [(); 2].map(|()| Synchronizer::new(Seats, 0));
        let conditions = [(); 2].map(|()| Condition::new());
        let current = &Cell::new(first);
        let lock = || Shifty { choices: &locks, current };

        let mut acquiring = queue(Acquire::new(lock(), Request::Shared(5)));
        let mut listening = queue(Listen::new(Shifty { choices: &conditions, current }));
        let mut relocking = queue(conditions[0].wait(Guard::adopt(lock(), Request::Shared(1))));
        acquiring.change_waker();
        listening.change_waker();
        relocking.change_waker();
        assert!(acquiring.poll().is_pending() && listening.poll().is_pending());
        assert!(relocking.poll().is_pending());
        assert_eq!(locks[0].queue_len() + locks[1].queue_len(), 1);
        assert_eq!(conditions[0].queue_len() + conditions[1].queue_len(), 2);
        conditions[0].signal_all(&Guard::adopt(lock(), Request::Shared(0)));

        drop((acquiring, listening, relocking));
        assert!(!locks.iter().any(Synchronizer::has_waiters));
        assert!(!conditions.iter().any(Condition::has_waiters));
    }
}
