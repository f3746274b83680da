//! The guards that can wait on a condition.

use core::fmt;

use crate::{Guard, Handle};

/// A guard that a [`Condvar`](super::Condvar) can release and take back. The guard of a mutex, a
/// write lock or a reentrant lock qualifies, as long as it is not mapped.
///
/// ```
/// use aqs::{Condvar, CondvarGuard, Mutex, RwLock};
///
/// fn publish(guard: impl CondvarGuard, changed: &Condvar) {
///     changed.signal_all(&guard);
/// }
///
/// let changed = Condvar::new();
/// publish(Mutex::new(1).try_lock().unwrap(), &changed);
/// publish(RwLock::new(1).try_write().unwrap(), &changed);
/// ```
///
/// A mapped guard does not qualify, because the part that it points to may be gone when the lock
/// comes back. Nor does the guard of a `KeyedMutex`. You cannot implement this trait. For a lock of
/// your own, use a [`Condition`](crate::Condition).
#[expect(private_bounds, reason = "a public supertrait would let anyone take a guard apart")]
#[diagnostic::on_unimplemented(
    message = "a `Condvar` cannot release `{Self}`",
    note = "it takes an unmapped guard of an aqs mutex, write lock or reentrant lock",
    note = "if this is the wait for such a guard, `.await` it first"
)]
pub trait CondvarGuard: Relock {
    /// What the `condition` of [`wait_while`](super::Condvar::wait_while) gets a `&mut` to. This is
    /// normally the lock's value. A reentrant lock never gives out a `&mut` to its value, so there
    /// it is the guard itself.
    type Value: ?Sized;

    /// The output of a wait that returns an `O`. This is normally just `O`. For a reentrant lock,
    /// it is `Result<O, NestedHoldError<Self>>`.
    type Checked<O>;

    /// What `timeout`, `deadline` and `until` return for a wait with this guard. This is normally
    /// just `W`. With a reentrant lock the wait can fail, so it is [`Flat<W>`](crate::Flat).
    type Limited<W>;
}

/// How a guard is taken apart and put together again.
pub(crate) trait Relock: Sized {
    type Handle: Handle;

    fn hold(&self) -> &Guard<Self::Handle>;

    /// Fails if releasing the hold would not unlock.
    fn into_hold(self) -> Result<Guard<Self::Handle>, NestedHoldError<Self>>;

    /// `hold` must be a grant of the request that [`into_hold`](Self::into_hold) gave up.
    fn from_hold(hold: Guard<Self::Handle>) -> Self;

    fn value(&mut self) -> &mut <Self as CondvarGuard>::Value
    where
        Self: CondvarGuard;

    fn checked<O>(result: Result<O, NestedHoldError<Self>>) -> <Self as CondvarGuard>::Checked<O>
    where
        Self: CondvarGuard;

    fn limited<W>(wait: W) -> <Self as CondvarGuard>::Limited<W>
    where
        Self: CondvarGuard;
}

/// [`CondvarGuard`] for a guard whose field `access` is a `Unique`, made of a hold by `$access`.
macro_rules! condvar_guard {
    (impl[$($generics:tt)*] $guard:ty => $value:ident, $handle:ty, $access:ident) => {
        impl<$($generics)*> $crate::CondvarGuard for $guard {
            type Value = $value;
            type Checked<O> = O;
            type Limited<W> = W;
        }

        impl<$($generics)*> $crate::locks::condvar::guard::Relock for $guard {
            type Handle = $handle;

            fn hold(&self) -> &$crate::Guard<$handle> {
                self.access.hold()
            }

            fn into_hold(self) -> Result<$crate::Guard<$handle>, $crate::NestedHoldError<Self>> {
                Ok(self.access.into_shared().into_hold())
            }

            fn from_hold(hold: $crate::Guard<$handle>) -> Self {
                Self { access: $access(hold) }
            }

            fn value(&mut self) -> &mut <Self as $crate::CondvarGuard>::Value {
                self
            }

            fn checked<O>(
                result: Result<O, $crate::NestedHoldError<Self>>,
            ) -> <Self as $crate::CondvarGuard>::Checked<O> {
                result.unwrap_or_else(|_| unreachable!("only a reentrant lock nests its holds"))
            }

            fn limited<W>(wait: W) -> <Self as $crate::CondvarGuard>::Limited<W> {
                wait
            }
        }
    };
}

pub(in crate::locks) use condvar_guard;

/// The error of a condition wait whose [`Owner`](crate::Owner) has another guard of the same lock.
///
/// ```
/// use aqs::{Condvar, NestedHoldError, Owner, ReentrantLock};
///
/// let (lock, never, mut me) = (ReentrantLock::new(()), Condvar::new(), Owner::new());
/// let outer = lock.lock(&mut me).block();
/// let inner = lock.lock(&mut me).block();
/// let NestedHoldError(inner) = never.wait(inner).block().unwrap_err();
/// assert_eq!(lock.hold_count(&me), 2);
/// ```
///
/// Java releases all of the thread's holds for such a wait. That is not possible here, because the
/// other guard could still reach the value while another owner had the lock.
pub struct NestedHoldError<G>(
    /// The guard that the wait was given.
    pub G,
);

impl<G> fmt::Debug for NestedHoldError<G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("NestedHoldError")
    }
}

impl<G> fmt::Display for NestedHoldError<G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("cannot wait on a condition while holding the lock more than once")
    }
}

impl<G> core::error::Error for NestedHoldError<G> {}
