//! Handles that name another queue each time they are asked, or would take one across threads.

use std::cell::Cell;
use std::ops::Deref;

use aqs::{
    Acquire, Condition, ConditionWait, Guard, Handle, Listen, Policy, Request, Synchronizer,
    Verdict,
};
use static_assertions::{assert_impl_all, assert_not_impl_any};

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

/// `Send`, but not `Sync`. A waiter's rule runs on the releaser's thread, so that is not enough.
struct Unshared(Cell<u64>);

impl Policy for Unshared {
    fn try_acquire(&self, _: u64, _: Request) -> Verdict {
        Verdict::grant(self.0.get())
    }

    fn release(&self, state: u64, _: Request) -> u64 {
        state
    }
}

/// A handle that may cross threads, to a synchronizer that may not.
struct Smuggler;

impl Handle for Smuggler {
    type Policy = Unshared;

    fn synchronizer(&self) -> &Synchronizer<Unshared> {
        Box::leak(Box::new(Synchronizer::new(Unshared(Cell::new(0)), 0)))
    }
}

assert_impl_all!(Synchronizer<Unshared>: Send);
assert_not_impl_any!(Synchronizer<Unshared>: Sync);
assert_not_impl_any!(Guard<&Synchronizer<Unshared>>: Send, Sync);
assert_not_impl_any!(Acquire<&Synchronizer<Unshared>>: Send, Sync);
assert_not_impl_any!(Acquire<Smuggler>: Send);
assert_not_impl_any!(ConditionWait<'_, Smuggler>: Send);
assert_not_impl_any!(Listen<std::rc::Rc<Condition>>: Send, Sync);
