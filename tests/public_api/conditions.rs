//! `Condvar`, and the guards that it takes.

use crate::pins::*;

type Held = MutexGuard<'static, u8>;
type Nested = ReentrantLockGuard<'static, u8>;
type NestedWrite = ReentrantRwLockWriteGuard<'static, u8>;
type Test = fn(&mut u8) -> bool;

functions!(Condvar {
    new() -> Self;
    wait(&Self, Held) -> CondvarWait<'_, Held>;
    wait_while(&Self, Held, Test) -> CondvarWaitWhile<'_, Held, Test>;
    wait_timeout(&Self, Held, Duration) -> CondvarWaitTimeout<'_, Held>;
    wait_timeout_while(&Self, Held, Duration, Test) -> CondvarWaitTimeoutWhile<'_, Held, Test>;
    notify_one(&Self);
    notify_all(&Self);
    signal(&Self, &Held);
    signal_all(&Self, &Held);
    queue_len(&Self) -> usize;
});
functions!(WaitTimeoutResult {
    timed_out(&Self) -> bool;
});
constant!(Condvar::new(), NestedHoldError('g').0);
plain!(Condvar, WaitTimeoutResult);
impls!(Condvar: Default);
impls!(WaitTimeoutResult: Copy, Eq);
impls!(NestedHoldError<Nested>: Error, Send, Sync);

waits! {
    CondvarWait<'static, Held> => Held, keeps Held;
    CondvarWait<'static, Nested> => Result<Nested, NestedHoldError<Nested>>, keeps Nested;
    CondvarWaitWhile<'static, Held, Test> => Held, keeps Held;
    CondvarWaitTimeout<'static, Held> => (Held, WaitTimeoutResult), keeps Held;
    CondvarWaitTimeoutWhile<'static, Held, Test> => (Held, WaitTimeoutResult), keeps Held;
}

impls! {
    Held, OwnedMutexGuard<u8>, RwLockWriteGuard<'static, u8>, OwnedRwLockWriteGuard<u8>:
    CondvarGuard<Value = u8, Checked<char> = char>
}
impls!(Nested: CondvarGuard<Value = Nested>);
impls!(NestedWrite: CondvarGuard<Value = NestedWrite>);
impls!(NestedWrite: CondvarGuard<Checked<char> = Result<char, NestedHoldError<NestedWrite>>>);
assert_not_impl_any!(MappedMutexGuard<'static, u8>: CondvarGuard);
assert_not_impl_any!(OwnedMappedMutexGuard<u8>: CondvarGuard);
assert_not_impl_any!(RwLockMappedWriteGuard<'static, u8>: CondvarGuard);
assert_not_impl_any!(OwnedRwLockMappedWriteGuard<u8>: CondvarGuard);
assert_not_impl_any!(RwLockReadGuard<'static, u8>: CondvarGuard);
assert_not_impl_any!(RwLockUpgradableReadGuard<'static, u8>: CondvarGuard);
assert_not_impl_any!(ReentrantRwLockReadGuard<'static, u8>: CondvarGuard);
