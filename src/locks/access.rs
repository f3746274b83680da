//! The one mechanism behind every lock's guards: a hold, and a pointer that the hold makes valid.
//!
//! The handle `H` is a reference or an `Arc`, so borrowed and owned guards are the same code, and
//! mapping is a move. These two types also carry the guards' variance and auto traits.
//!
//! **A part may be a local.** A closure from `&U` to `&V` need only return something that lives as
//! long as both types. So a mapped guard must end before either does. For `U`, which it forgets,
//! mapping asks for a proof: [`Outlives`]. `V` it goes on naming, and it is invariant in it, since
//! a supertype can outlive its subtype: `fn(&'static ())` is one of `fn(&'short ())`.

use core::marker::PhantomData;
use core::ops::Deref;
use core::ptr::NonNull;

use crate::synchronizer::{Primitive, Via};
use crate::{Guard, Handle, Mutex, Policy, RwLock, Synchronizer};

/// A reason why `U` outlives every guard with the handle `H`.
///
/// # Safety
///
/// No value of `H`, or of a supertype of it, may be usable once a lifetime in `U` has ended.
pub(super) unsafe trait Outlives<H, U: ?Sized> {}

/// `U` is the lock's whole value.
pub(super) struct Whole;
/// `U` outlives the borrow of the lock.
pub(super) struct Borrowed;
/// `U` borrows nothing.
#[cfg(feature = "alloc")]
pub(super) struct Static;

/// A lock that is invariant in its value `U`.
trait LockOf<U: ?Sized> {}

impl<U: ?Sized> LockOf<U> for Mutex<U> {}
impl<U: ?Sized> LockOf<U> for RwLock<U> {}

// SAFETY: `D` is a reference or an `Arc`, and so names `U`, invariantly.
unsafe impl<D: Deref<Target: LockOf<U>>, U: ?Sized> Outlives<Via<D>, U> for Whole {}
// SAFETY: a borrow can only be shortened.
unsafe impl<'a, P, U: ?Sized + 'a> Outlives<&'a Synchronizer<P>, U> for Borrowed {}
// SAFETY: no lifetime in `U` ends.
#[cfg(feature = "alloc")]
unsafe impl<H, U: ?Sized + 'static> Outlives<H, U> for Static {}

type Invariant<U> = fn(*const U) -> *const U;

/// The variance of a borrowed guard whose value outlives the borrow.
pub(super) struct Covariant;

/// A `&U` that lasts as long as a hold.
pub(super) struct Shared<H: Handle, U: ?Sized, Variance = Invariant<U>> {
    hold: Guard<H>,
    value: NonNull<U>,
    _variance: PhantomData<Variance>,
}

// SAFETY: it is a `Guard<H>` and a `&U`, and these are the bounds that such a pair would have.
unsafe impl<H: Handle + Send, U: ?Sized + Sync, Variance> Send for Shared<H, U, Variance> {}
// SAFETY: as for `Send`.
unsafe impl<H: Handle + Sync, U: ?Sized + Sync, Variance> Sync for Shared<H, U, Variance> {}

impl<H: Handle, U: ?Sized> Shared<H, U> {
    /// # Safety
    ///
    /// For as long as `hold` lasts, `value` must be valid and nobody else may write to it.
    #[inline]
    pub(super) unsafe fn new(hold: Guard<H>, value: *const U) -> Self {
        // SAFETY: a valid pointer is not null.
        let value = unsafe { NonNull::new_unchecked(value.cast_mut()) };
        Self { hold, value, _variance: PhantomData }
    }
}

impl<H: Handle, U: ?Sized, Variance> Shared<H, U, Variance> {
    #[inline]
    pub(super) fn handle(&self) -> &H {
        self.hold.handle()
    }

    #[inline]
    pub(super) fn into_hold(self) -> Guard<H> {
        self.hold
    }

    #[inline]
    pub(super) fn get(&self) -> &U {
        // SAFETY: `hold` keeps the value alive and keeps writers out, as its maker promised.
        unsafe { self.value.as_ref() }
    }

    #[inline]
    pub(super) fn map<V: ?Sized>(
        self,
        proof: impl Outlives<H, U>,
        part: impl FnOnce(&U) -> &V,
    ) -> Shared<H, V> {
        let value = part(self.get()).into();
        self.narrow(proof, value)
    }

    #[inline]
    pub(super) fn try_map<V: ?Sized>(
        self,
        proof: impl Outlives<H, U>,
        part: impl FnOnce(&U) -> Option<&V>,
    ) -> Result<Shared<H, V>, Self> {
        let Some(value) = part(self.get()).map(NonNull::from) else { return Err(self) };
        Ok(self.narrow(proof, value))
    }

    /// The one way to a mapped guard. `value` is what a closure made of this guard's value, so by
    /// the proof and the invariance of the result it is valid for as long as the hold lasts.
    #[inline]
    fn narrow<V: ?Sized>(self, _: impl Outlives<H, U>, value: NonNull<V>) -> Shared<H, V> {
        Shared { hold: self.hold, value, _variance: PhantomData }
    }

    /// # Safety
    ///
    /// The hold must go on keeping the value alive and writers out, whatever is done to it.
    #[inline]
    pub(super) unsafe fn hold_mut(&mut self) -> &mut Guard<H> {
        &mut self.hold
    }
}

impl<'a, L: Primitive + ?Sized, U: ?Sized> Shared<Via<&'a L>, U> {
    /// Forgets the lock's type, which a borrowed guard no longer names once it can be mapped.
    #[inline]
    pub(super) fn erase(self) -> Shared<&'a Synchronizer<L::Policy>, U> {
        let hold = self.hold.map_handle(|Via(lock)| lock.synchronizer());
        Shared { hold, value: self.value, _variance: PhantomData }
    }
}

impl<'a, P: Policy, U: ?Sized + 'a> Shared<&'a Synchronizer<P>, U> {
    /// The borrow ends the guard before `U` ends, so its type need not.
    #[inline]
    pub(super) fn covariant(self) -> Shared<&'a Synchronizer<P>, U, Covariant> {
        Shared { hold: self.hold, value: self.value, _variance: PhantomData }
    }
}

/// A `&mut U` that lasts as long as a hold.
pub(super) struct Unique<H: Handle, U: ?Sized> {
    shared: Shared<H, U>,
    _exclusive: PhantomData<*mut U>,
}

// SAFETY: it is a `Guard<H>` and a `&mut U`, and these are the bounds that such a pair would have.
unsafe impl<H: Handle + Send, U: ?Sized + Send> Send for Unique<H, U> {}
// SAFETY: as for `Send`.
unsafe impl<H: Handle + Sync, U: ?Sized + Sync> Sync for Unique<H, U> {}

impl<H: Handle, U: ?Sized> Unique<H, U> {
    /// # Safety
    ///
    /// For as long as `hold` lasts, `value` must be valid and nobody else may use it.
    #[inline]
    pub(super) unsafe fn new(hold: Guard<H>, value: *mut U) -> Self {
        // SAFETY: the caller promises more than this needs.
        Self { shared: unsafe { Shared::new(hold, value) }, _exclusive: PhantomData }
    }

    #[inline]
    pub(super) fn handle(&self) -> &H {
        self.shared.handle()
    }

    #[inline]
    pub(super) fn hold(&self) -> &Guard<H> {
        &self.shared.hold
    }

    #[inline]
    pub(super) fn into_shared(self) -> Shared<H, U> {
        self.shared
    }

    #[inline]
    pub(super) fn get(&self) -> &U {
        self.shared.get()
    }

    #[inline]
    pub(super) fn get_mut(&mut self) -> &mut U {
        // SAFETY: the hold keeps everyone else out, and `&mut self` rules out another borrow here.
        unsafe { self.shared.value.as_mut() }
    }

    #[inline]
    pub(super) fn map<V: ?Sized>(
        mut self,
        proof: impl Outlives<H, U>,
        part: impl FnOnce(&mut U) -> &mut V,
    ) -> Unique<H, V> {
        let value = part(self.get_mut()).into();
        Unique { shared: self.shared.narrow(proof, value), _exclusive: PhantomData }
    }

    #[inline]
    pub(super) fn try_map<V: ?Sized>(
        mut self,
        proof: impl Outlives<H, U>,
        part: impl FnOnce(&mut U) -> Option<&mut V>,
    ) -> Result<Unique<H, V>, Self> {
        let Some(value) = part(self.get_mut()).map(NonNull::from) else { return Err(self) };
        Ok(Unique { shared: self.shared.narrow(proof, value), _exclusive: PhantomData })
    }

    /// As [`into_shared`](Self::into_shared), if there is such a part.
    #[inline]
    pub(super) fn try_map_shared<V: ?Sized>(
        self,
        proof: impl Outlives<H, U>,
        part: impl FnOnce(&U) -> Option<&V>,
    ) -> Result<Shared<H, V>, Self> {
        self.shared.try_map(proof, part).map_err(|shared| Self { shared, _exclusive: PhantomData })
    }
}

impl<'a, L: Primitive + ?Sized, U: ?Sized> Unique<Via<&'a L>, U> {
    /// As [`Shared::erase`].
    #[inline]
    pub(super) fn erase(self) -> Unique<&'a Synchronizer<L::Policy>, U> {
        Unique { shared: self.shared.erase(), _exclusive: PhantomData }
    }
}

/// `Deref`, `Debug` and `Display` for a guard whose field `access` is a [`Shared`] or a [`Unique`],
/// and with `mut`, `DerefMut` too.
macro_rules! guard_traits {
    (impl[$($generics:tt)*] $guard:ty => mut $target:ident) => {
        guard_traits!(impl[$($generics)*] $guard => $target);

        impl<$($generics)*> core::ops::DerefMut for $guard {
            #[inline]
            fn deref_mut(&mut self) -> &mut $target {
                self.access.get_mut()
            }
        }
    };
    (impl[$($generics:tt)*] $guard:ty => $target:ident) => {
        impl<$($generics)*> core::ops::Deref for $guard {
            type Target = $target;

            #[inline]
            fn deref(&self) -> &$target {
                self.access.get()
            }
        }

        impl<$($generics)*> core::fmt::Debug for $guard where $target: core::fmt::Debug {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                self.access.get().fmt(f)
            }
        }

        impl<$($generics)*> core::fmt::Display for $guard where $target: core::fmt::Display {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                self.access.get().fmt(f)
            }
        }
    };
}

pub(super) use guard_traits;
